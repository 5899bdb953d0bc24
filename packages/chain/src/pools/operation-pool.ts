import { type SignatureSet, type SignatureVerifier, toHex } from "@cresset/crypto";
import { accept, type ForkName, ignore, reject, type Verdict } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { Chain } from "../chain.ts";
import { detach } from "../detach.ts";
import { type Verified, verified } from "../verification/verified.ts";
import type { OperationRules } from "./operation-rules.ts";
import { ValidatorSet } from "./seen.ts";

/** 32,768 exits, which fill the blocks of seven hours, or 15 slashings that each name a whole mainnet slot twice. */
const MAX_BYTES = 32 * 2 ** 20;

interface Entry<Operation> {
  readonly operation: Operation;
  readonly subjects: readonly number[];
  /** What its signatures were found to sign, and in which fork. A later fork may ask for other domains. */
  readonly signingRoots: string;
  fork: ForkName;
  /** The head's slot when its chain was first seen to have no more use for the operation. */
  spentAt?: number;
}

function signingRootsOf(sets: readonly SignatureSet[]): string {
  return sets.map(({ message }) => toHex(message)).join();
}

/**
 * Verified operations of one kind, in their order of arrival. One that a block has taken is kept out of sight until
 * that is final, so that a re-org loses nothing.
 */
export class OperationPool<Operation> {
  private readonly entries = new Set<Entry<Operation>>();
  /** Outlasts the entries: a late copy of an included operation is ignored, where the state would reject it. */
  private readonly seen = new ValidatorSet();
  private bytes = 0;
  private crowdedSlot: number | undefined;

  constructor(
    private readonly chain: Chain,
    private readonly verifier: SignatureVerifier,
    private readonly rules: OperationRules<Operation>,
    private readonly maxBytes: number = MAX_BYTES,
  ) {
    chain.events.on("finalized", () => this.prune());
  }

  /** With those that await finality. */
  get size(): number {
    return this.entries.size;
  }

  /** What the head's chain has yet to include. */
  pending(): Operation[] {
    return [...this.pendingIn(this.chain.head.state)];
  }

  /** Those that can still act on `state`, and whose signatures hold in it. `state` may change between two of them. */
  *pendingIn(state: BeaconState): Generator<Operation> {
    for (const entry of this.entries) {
      if (this.isUseful(entry, state) && this.isSignedIn(entry, state)) yield entry.operation;
    }
  }

  /** Applies the gossip rules, and keeps what passes them. */
  async admit(operation: Operation): Promise<Verdict<Verified<readonly number[]>>> {
    const { rules, chain } = this;
    const oversized = rules.checkSize?.(chain.spec, operation);
    if (oversized !== undefined) return oversized;
    const subjects = rules.subjects(operation);
    const isRepeat = (): boolean => subjects.every((validator) => this.seen.has(validator));
    if (isRepeat()) return ignore(rules.repeatRule);
    const { state } = chain.head;
    const refusal = rules.check(state, operation, chain.clock);
    if (refusal !== undefined) return refusal;
    const sets = rules.signatureSets(state, operation);
    if ((await this.verifier.verify(sets)).includes(false)) return reject(rules.signatureRule);
    if (isRepeat()) return ignore(rules.repeatRule);

    for (const validator of subjects) this.seen.add(validator);
    this.keep({ operation: detach(operation), subjects, signingRoots: signingRootsOf(sets), fork: state.forkName });
    return accept(verified(subjects));
  }

  /** A full pool gives up what is included, final or not. If that is not enough, it keeps its older entries. */
  private keep(entry: Entry<Operation>): void {
    const { head } = this.chain;
    const size = this.rules.sizeOf(entry.operation);
    if (this.bytes + size > this.maxBytes && this.crowdedSlot !== head.slot) {
      this.crowdedSlot = head.slot;
      for (const held of this.entries) if (!this.isUseful(held, head.state)) this.drop(held);
    }
    if (this.bytes + size > this.maxBytes) return;
    this.entries.add(entry);
    this.bytes += size;
  }

  private drop(entry: Entry<Operation>): void {
    this.entries.delete(entry);
    this.bytes -= this.rules.sizeOf(entry.operation);
  }

  private prune(): void {
    const { head, spec, finalized } = this.chain;
    for (const entry of this.entries) {
      if (!this.isUseful(entry, head.state)) {
        entry.spentAt ??= head.slot;
        if (entry.spentAt <= spec.startSlot(finalized.epoch)) this.drop(entry);
      } else if (this.isSignedIn(entry, head.state)) {
        entry.spentAt = undefined;
      } else {
        // The same validators may send one that is signed for this fork.
        for (const validator of entry.subjects) this.seen.delete(validator);
        this.drop(entry);
      }
    }
  }

  private isUseful({ subjects }: Entry<Operation>, state: BeaconState): boolean {
    return subjects.some((validator) => validator < state.validators.length && this.rules.canAffect(state, validator));
  }

  private isSignedIn(entry: Entry<Operation>, state: BeaconState): boolean {
    if (entry.fork === state.forkName) return true;
    // The signers of a slashing may include one whom another branch does not know.
    if (this.rules.check(state, entry.operation, this.chain.clock) !== undefined) return false;
    if (signingRootsOf(this.rules.signatureSets(state, entry.operation)) !== entry.signingRoots) return false;
    entry.fork = state.forkName;
    return true;
  }
}
