import { type SignatureVerifier, toHex } from "@cresset/crypto";
import { ancestorAt, type BlockNode } from "@cresset/fork-choice";
import { accept, ignore, narrow, reject, type Value, type Verdict } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { payloadAttestationSignatureSet, payloadCommittee, shufflingDecisionSlot } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { type Verified, verified } from "../verification/verified.ts";
import { seatsOf } from "../vote-indices.ts";
import { SeenValidators } from "./seen.ts";
import { isCurrentSlot } from "./timing.ts";
import type { VotedBlocks } from "./voted-blocks.ts";

export interface SeatedPayloadVote {
  readonly message: Value<"PayloadAttestationMessage">;
  readonly seats: readonly number[];
}

/** The gossip rules for the payload committee's votes. It remembers what it has accepted, and changes nothing else. */
export class PayloadVoteVerifier {
  private readonly voters = new SeenValidators();

  constructor(
    private readonly chain: Chain,
    private readonly verifier: SignatureVerifier,
    private readonly blocks: VotedBlocks,
  ) {}

  async message(message: Value<"PayloadAttestationMessage">): Promise<Verdict<Verified<SeatedPayloadVote>>> {
    const { spec, clock } = this.chain;
    const [slot, validator] = [narrow(message.data.slot), narrow(message.validatorIndex)];
    const repeated = ignore("payload_vote_already_seen");
    if (!spec.traitsAt(slot).hasSeparatePayload) return reject("payload_vote_before_gloas");
    if (this.voters.has(slot, validator)) return repeated;
    if (!isCurrentSlot(clock, slot)) return ignore("payload_vote_not_current_slot", `slot ${message.data.slot}`);
    const found = this.blocks.find(toHex(message.data.beaconBlockRoot), "payload_vote");
    if (found.kind !== "accept") return found;
    const block = found.value;
    if (block.slot !== slot) return ignore("payload_vote_other_slot", `the block is of slot ${block.slot}`);

    const state = await this.committeeState(block);
    const seats = isStateFrom(state, "gloas") ? seatsOf(payloadCommittee(state, slot), [validator]) : [];
    if (seats.length === 0) return reject("payload_vote_not_in_committee", `validator ${message.validatorIndex}`);
    const [isValid] = await this.verifier.verify([payloadAttestationSignatureSet(state, validator, message)]);
    if (!isValid) return reject("payload_vote_signature");
    if (this.voters.has(slot, validator)) return repeated;
    this.voters.add(slot, validator);
    return accept(verified({ message, seats }));
  }

  dropBefore(slot: number): void {
    this.voters.dropBefore(slot);
  }

  /** The head's state, if the same block decided its committees. The first of Gloas are drawn at the fork itself. */
  private committeeState(block: BlockNode): BeaconState | Promise<BeaconState> {
    const { spec, head } = this.chain;
    const epoch = spec.epochAt(block.slot);
    const decisionSlot = Math.max(
      shufflingDecisionSlot(spec.preset, epoch),
      spec.startSlot(spec.forks.gloas.epoch) - 1,
    );
    const hasWindow = isStateFrom(head.state, "gloas") && Math.abs(head.state.epoch - epoch) <= 1;
    if (hasWindow && ancestorAt(head.node, decisionSlot) === ancestorAt(block, decisionSlot)) return head.state;
    return this.chain.stateAt(block.root, block.slot, "small");
  }
}
