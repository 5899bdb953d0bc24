import { computeSigningRoot, type DomainName, domainAt, type ForkName, type Spec, ssz } from "@cresset/spec";
import type { Signable, Signer, SigningRequest } from "./signer.ts";

function domainAndRoot(spec: Spec, fork: ForkName, { kind, message }: Signable): [DomainName, Uint8Array] {
  const { phase0, altair } = spec.types;
  switch (kind) {
    case "block":
      return ["BEACON_PROPOSER", phase0.BeaconBlockHeader.hashTreeRoot(message)];
    case "attestation":
      return ["BEACON_ATTESTER", phase0.AttestationData.hashTreeRoot(message)];
    case "randaoReveal":
      return ["RANDAO", ssz.Uint64.hashTreeRoot(message)];
    case "selectionProof":
      return ["SELECTION_PROOF", ssz.Uint64.hashTreeRoot(message)];
    case "aggregate":
      return ["AGGREGATE_AND_PROOF", spec.typeOf(fork, "AggregateAndProof").hashTreeRoot(message)];
    case "syncMessage":
      return ["SYNC_COMMITTEE", message];
    case "syncSelectionProof":
      return ["SYNC_COMMITTEE_SELECTION_PROOF", altair.SyncAggregatorSelectionData.hashTreeRoot(message)];
    case "contribution":
      return ["CONTRIBUTION_AND_PROOF", altair.ContributionAndProof.hashTreeRoot(message)];
    case "payloadVote":
      return ["PTC_ATTESTER", spec.typeOf(fork, "PayloadAttestationData").hashTreeRoot(message)];
    case "envelope":
      return ["BEACON_BUILDER", spec.typeOf(fork, "ExecutionPayloadEnvelope").hashTreeRoot(message)];
  }
}

interface KeyHolder {
  readonly pubkey: Uint8Array;
}

/** Turns one slot's messages into requests to a signer. */
export class SlotSigner {
  constructor(
    private readonly signer: Signer,
    private readonly spec: Spec,
    private readonly genesisValidatorsRoot: Uint8Array,
    private readonly slot: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Throws if the signer refuses. */
  async sign(holder: KeyHolder, signable: Signable): Promise<Uint8Array> {
    const [result] = await this.signEach([holder], () => signable);
    if (result instanceof Error) throw result;
    return result;
  }

  /** Holders who are given the very same `Signable` share the work of hashing it. */
  async signEach<Holder extends KeyHolder>(
    holders: readonly Holder[],
    signableOf: (holder: Holder) => Signable,
  ): Promise<(Uint8Array | Error)[]> {
    const { spec, slot } = this;
    this.signal.throwIfAborted();
    const roots = new Map<Signable, Uint8Array>();
    const requests = holders.map((holder): SigningRequest => {
      const signable = signableOf(holder);
      let signingRoot = roots.get(signable);
      if (signingRoot === undefined) {
        const [name, root] = domainAndRoot(spec, spec.forkAtSlot(slot), signable);
        signingRoot = computeSigningRoot(root, domainAt(spec, this.genesisValidatorsRoot, name, spec.epochAt(slot)));
        roots.set(signable, signingRoot);
      }
      return { ...signable, publicKey: holder.pubkey, slot, signingRoot };
    });
    return this.signer.sign(requests);
  }
}
