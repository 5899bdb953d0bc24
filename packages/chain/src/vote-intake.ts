import { type SignatureSet, toHex } from "@cresset/crypto";
import { accept, ignore, narrow, reject, type Value, type Verdict, waitFor } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import {
  attestationSignatureSet,
  attestingIndices,
  equivocatingIndices,
  InvalidTransition,
  payloadAttestationSignatureSet,
  payloadCommittee,
  SignatureBatch,
  shufflingAt,
} from "@cresset/state-transition";
import { voteOf } from "./block-summary.ts";
import type { Source } from "./events.ts";
import { effortFor, type VerificationContext } from "./verification/block-candidate.ts";
import { ignoreForLackOfState } from "./verification/rule-list.ts";
import { seatsOf } from "./vote-indices.ts";
import type { VoteQueue } from "./vote-queue.ts";

async function asVerdict<T>(check: () => Promise<Verdict<T>>): Promise<Verdict<T>> {
  try {
    return await check();
  } catch (error) {
    return error instanceof InvalidTransition ? reject(error.rule, error.detail) : ignoreForLackOfState(error);
  }
}

/**
 * Votes from outside blocks, on their way to fork choice. The `add` methods trust that the caller has verified the
 * signatures; the `import` methods are fork choice's handlers in full. Each shows in the head at its next update.
 */
export class VoteIntake {
  constructor(
    private readonly context: VerificationContext,
    private readonly queue: VoteQueue,
  ) {}

  /** A vote of the current slot is accepted, and counts from the next. */
  addAttestation(data: Value<"AttestationData">, voters: ArrayLike<number>): Verdict<undefined> {
    return this.queue.add(voteOf(data), voters);
  }

  addEquivocators(validators: Iterable<number>): void {
    this.context.forkChoice.onEquivocation(validators);
  }

  /** `seats` are the validator's positions in the payload committee. A vote for another slot's block is ignored. */
  addPayloadVote(data: Value<"PayloadAttestationData">, seats: Iterable<number>): Verdict<undefined> {
    const root = toHex(data.beaconBlockRoot);
    const block = this.context.forkChoice.get(root);
    if (block === undefined) return waitFor({ kind: "block", root });
    if (!block.hasSeparatePayload || block.slot !== narrow(data.slot)) return ignore("payload_vote_other_slot");
    this.context.forkChoice.onPayloadVote(root, seats, data);
    return accept(undefined);
  }

  /** A vote of the current slot is told to wait, and is not kept. */
  importAttestation(attestation: Value<"Attestation">, source: Source): Promise<Verdict<undefined>> {
    const { forkChoice, states } = this.context;
    return asVerdict(async () => {
      const vote = voteOf(attestation.data);
      const verdict = forkChoice.checkAttestation(vote);
      if (verdict.kind !== "accept") return verdict;
      // A target from before the anchor is not in the tree, but the anchor has its epoch's shuffling.
      const root = forkChoice.get(vote.target.root) ? vote.target.root : forkChoice.blocks[0].root;
      const state = await states.ofCheckpoint({ epoch: vote.target.epoch, root }, effortFor(source));
      const voters = attestingIndices(shufflingAt(state, vote.target.epoch), attestation);
      if (!(await this.isValid(attestationSignatureSet(state, voters, attestation)))) return reject("vote_signature");
      return this.queue.add(vote, voters);
    });
  }

  importAttesterSlashing(slashing: Value<"AttesterSlashing">): Promise<Verdict<undefined>> {
    const { forkChoice, states, verifier } = this.context;
    return asVerdict(async () => {
      const signatures = new SignatureBatch();
      const state = await states.ofCheckpoint(forkChoice.justified, "unlimited");
      const equivocators = equivocatingIndices(state, slashing, signatures);
      const brokenRule = await signatures.firstBrokenRule(verifier);
      if (brokenRule !== undefined) return reject(brokenRule);
      this.addEquivocators(equivocators);
      return accept(undefined);
    });
  }

  importPayloadVote(message: Value<"PayloadAttestationMessage">, source: Source): Promise<Verdict<undefined>> {
    const { forkChoice, states, clock } = this.context;
    return asVerdict(async () => {
      const { data } = message;
      const block = forkChoice.get(toHex(data.beaconBlockRoot));
      if (!block?.hasSeparatePayload || block.slot !== narrow(data.slot)) return this.addPayloadVote(data, []);
      if (block.slot !== clock.currentSlot) return ignore("payload_vote_too_old");
      const state = await states.ofBlock(block, effortFor(source));
      const validator = narrow(message.validatorIndex);
      const seats = isStateFrom(state, "gloas") ? seatsOf(payloadCommittee(state, block.slot), [validator]) : [];
      if (seats.length === 0) return reject("payload_vote_not_in_committee");
      const isSigned = await this.isValid(payloadAttestationSignatureSet(state, validator, message));
      return isSigned ? this.addPayloadVote(data, seats) : reject("payload_vote_signature");
    });
  }

  private async isValid(set: SignatureSet): Promise<boolean> {
    return (await this.context.verifier.verify([set]))[0];
  }
}
