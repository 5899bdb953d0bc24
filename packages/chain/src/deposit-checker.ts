// Checks deposits' signatures on the workers, before the transition that needs them would do so on the main thread.
import { type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import type { SignedEnvelope, Value } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { cachesOf, findValidator, hasBuilderCredentials, type StateFrom } from "@cresset/state-transition";
import type { WorkQueue } from "./work/work-queue.ts";

/** How far ahead of an epoch, or of the Gloas upgrade, its deposits are checked: 25 minutes on mainnet. */
const EPOCHS_AHEAD = 4;
/** Decoding and hashing these takes the main thread a few milliseconds. */
const DEPOSITS_PER_TASK = 128;

type Deposit = Value<"PendingDeposit">;

export class DepositChecker {
  private isFollowing = false;
  private next: BeaconState | undefined;

  constructor(
    private readonly verifier: SignatureVerifier,
    private readonly work: WorkQueue,
  ) {}

  /** Checks what the state's queue will soon need. Of the states given meanwhile, only the last is looked at. */
  async follow(state: BeaconState): Promise<void> {
    this.next = state;
    if (this.isFollowing) return;
    this.isFollowing = true;
    try {
      while (this.next !== undefined) {
        const current = this.next;
        this.next = undefined;
        if (isStateFrom(current, "electra")) await this.checkQueue(current);
      }
    } finally {
      this.isFollowing = false;
    }
  }

  /** A payload's requests are applied by the next block, which they would hold up. */
  checkBuilderDeposits(state: BeaconState, { message }: SignedEnvelope): Promise<void> {
    const deposits = message.executionRequests.builderDeposits.filter(hasBuilderCredentials);
    return cachesOf(state).depositSignatures.checkAhead(state.spec, deposits, "BUILDER_DEPOSIT", this.verifier);
  }

  private async checkQueue(state: StateFrom<"electra">): Promise<void> {
    const { spec, pendingDeposits } = state;
    const check = (deposits: Deposit[]): Promise<void> => {
      // A top-up's signature is never looked at.
      const ofNewKeys = deposits.filter(({ pubkey }) => findValidator(state, pubkey) === undefined);
      return cachesOf(state).depositSignatures.checkAhead(spec, ofNewKeys, "DEPOSIT", this.verifier);
    };
    await this.scan(state, EPOCHS_AHEAD * spec.preset.MAX_PENDING_DEPOSITS_PER_EPOCH, check);
    if (isStateFrom(state, "gloas") || spec.forks.gloas.epoch - state.epoch > EPOCHS_AHEAD) return;

    // The upgrade goes through the whole queue, for the deposits of every key that asks to become a builder.
    const builders = new Set<Hex>();
    await this.scan(state, pendingDeposits.length, (deposits) => {
      for (const { pubkey } of deposits.filter(hasBuilderCredentials)) builders.add(toHex(pubkey));
    });
    if (builders.size === 0) return;
    await this.scan(state, pendingDeposits.length, (deposits) =>
      check(deposits.filter(({ pubkey }) => builders.has(toHex(pubkey)))),
    );
  }

  private async scan(
    { pendingDeposits }: StateFrom<"electra">,
    count: number,
    visit: (deposits: Deposit[]) => void | Promise<void>,
  ): Promise<void> {
    const end = Math.min(count, pendingDeposits.length);
    for (let first = 0; first < end; first += DEPOSITS_PER_TASK) {
      const length = Math.min(DEPOSITS_PER_TASK, end - first);
      await this.work.run("background", () =>
        visit(Array.from({ length }, (_, offset) => pendingDeposits.get(first + offset))),
      );
    }
  }
}
