import { type SignatureSet, type SignatureVerifier, sha256, singleKeySet, verifySignature } from "@cresset/crypto";
import { CacheCounter, computeDomain, computeSigningRoot, RecentMap, type Spec, type Value } from "@cresset/spec";

/** About 12 MB when full. The pending queue would have to hold more new keys than this to outrun it. */
const MAX_ENTRIES = 2 ** 17;

export type DepositDomain = "DEPOSIT" | "BUILDER_DEPOSIT";
type Deposit = Value<"DepositData">;

function keyOf({ pubkey, withdrawalCredentials, amount, signature }: Deposit, domain: DepositDomain): string {
  const digest = sha256(pubkey, withdrawalCredentials, signature, Buffer.from(`${domain} ${amount}`));
  return Buffer.from(digest).toString("latin1");
}

function signatureSetOf(spec: Spec, deposit: Deposit, domain: DepositDomain): SignatureSet {
  const root = spec.types.phase0.DepositMessage.hashTreeRoot(deposit);
  const signingRoot = computeSigningRoot(root, computeDomain(domain, spec.config.GENESIS_FORK_VERSION));
  return singleKeySet(deposit.pubkey, signingRoot, deposit.signature);
}

/** Which deposits of one network are correctly signed. That depends on no state, so it can be found out early. */
export class DepositSignatures {
  /** A miss is a signature that a transition had to check itself, in about 2 ms. */
  readonly counter = new CacheCounter("deposit_signatures");
  private readonly verdicts = new RecentMap<string, boolean>(MAX_ENTRIES);
  private readonly checking = new Map<string, Promise<void>>();

  isValid(spec: Spec, deposit: Deposit, domain: DepositDomain): boolean {
    const key = keyOf(deposit, domain);
    const known = this.verdicts.get(key);
    this.counter.count(known !== undefined);
    if (known !== undefined) return known;
    const isValid = verifySignature(deposit.pubkey, signatureSetOf(spec, deposit, domain).message, deposit.signature);
    this.remember(key, isValid);
    return isValid;
  }

  /** Resolves when all of these are known. Those that another caller is checking are not checked again. */
  async checkAhead(
    spec: Spec,
    deposits: readonly Deposit[],
    domain: DepositDomain,
    verifier: SignatureVerifier,
  ): Promise<void> {
    const wanted = new Map(deposits.map((deposit) => [keyOf(deposit, domain), deposit]));
    const fresh = [...wanted].filter(([key]) => !this.verdicts.has(key) && !this.checking.has(key));
    if (fresh.length > 0) {
      const check = verifier
        .verify(fresh.map(([, deposit]) => signatureSetOf(spec, deposit, domain)))
        .then((verdicts) => {
          for (const [position, [key]] of fresh.entries()) this.remember(key, verdicts[position]);
        })
        .finally(() => {
          for (const [key] of fresh) this.checking.delete(key);
        });
      for (const [key] of fresh) this.checking.set(key, check);
    }
    await Promise.all(Array.from(wanted.keys(), (key) => this.checking.get(key)));
  }

  private remember(key: string, isValid: boolean): void {
    this.verdicts.set(key, isValid);
  }
}
