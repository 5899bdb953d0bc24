import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { computeSigningRoot, domainAt, narrow, RecentMap, type Value } from "@cresset/spec";
import { proposerAt, validatorSignatureSet } from "@cresset/state-transition";
import type { VerificationContext } from "./block-candidate.ts";

/** More blocks than sync and gossip have sidecars under way for. */
const CAPACITY = 256;

export type SignedHeader = Value<"SignedBeaconBlockHeader">;

function once<Result>(
  cache: Map<string, Promise<Result>>,
  key: string,
  compute: () => Promise<Result>,
): Promise<Result> {
  let result = cache.get(key);
  if (result === undefined) {
    result = compute();
    cache.set(key, result);
    result.catch(() => cache.delete(key));
  }
  return result;
}

/** The costly checks of a header, made once for all the sidecars that carry it. */
export class HeaderChecks {
  private readonly signatures = new RecentMap<string, Promise<boolean>>(CAPACITY);
  private readonly proposers = new RecentMap<string, Promise<number>>(CAPACITY);

  constructor(private readonly context: VerificationContext) {}

  hasKnownProposer({ message }: SignedHeader): boolean {
    return narrow(message.proposerIndex) < this.context.head().state.validators.length;
  }

  /** The proposer must be known. The root does not cover the signature, so each signature is judged for itself. */
  isSigned(root: Hex, { message, signature }: SignedHeader): Promise<boolean> {
    return once(this.signatures, root + toHex(signature), async () => {
      const { spec, anchor, verifier } = this.context;
      const epoch = spec.epochAt(narrow(message.slot));
      const domain = domainAt(spec, anchor.genesisValidatorsRoot, "BEACON_PROPOSER", epoch);
      const signingRoot = computeSigningRoot(fromHex(root), domain);
      const { state } = this.context.head();
      const set = validatorSignatureSet(state, narrow(message.proposerIndex), signingRoot, signature);
      return (await verifier.verify([set]))[0];
    });
  }

  /** Throws `StateUnavailable`. */
  expectedProposer(parentRoot: Hex, slot: number): Promise<number> {
    return once(this.proposers, `${parentRoot}:${slot}`, async () =>
      proposerAt(await this.context.states.at({ root: parentRoot, slot }, "small")),
    );
  }
}
