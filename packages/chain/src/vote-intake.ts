import { toHex } from "@cresset/crypto";
import type { ForkChoice } from "@cresset/fork-choice";
import { accept, ignore, narrow, type Value, type Verdict, waitFor } from "@cresset/spec";
import { voteOf } from "./block-summary.ts";
import type { VoteQueue } from "./vote-queue.ts";

/** Verified votes from outside blocks, on their way to fork choice. Each shows in the head at its next update. */
export class VoteIntake {
  constructor(
    private readonly forkChoice: ForkChoice,
    private readonly queue: VoteQueue,
  ) {}

  /** A vote of the current slot is accepted, and counts from the next. */
  addAttestation(data: Value<"AttestationData">, voters: ArrayLike<number>): Verdict<undefined> {
    return this.queue.add(voteOf(data), voters);
  }

  addEquivocators(validators: Iterable<number>): void {
    this.forkChoice.onEquivocation(validators);
  }

  /** `seats` are the validator's positions in the payload committee. A vote for another slot's block is ignored. */
  addPayloadVote(data: Value<"PayloadAttestationData">, seats: Iterable<number>): Verdict<undefined> {
    const root = toHex(data.beaconBlockRoot);
    const block = this.forkChoice.get(root);
    if (block === undefined) return waitFor({ kind: "block", root });
    if (!block.hasSeparatePayload || block.slot !== narrow(data.slot)) return ignore("payload_vote_other_slot");
    this.forkChoice.onPayloadVote(root, seats, data);
    return accept(undefined);
  }
}
