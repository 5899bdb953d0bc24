import { type SignatureVerifier, toHex } from "@cresset/crypto";
import { accept, ignore, isForkFrom, narrow, reject, type Value, type Verdict, waitFor } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import { payloadAttestationSignatureSet, payloadCommittee } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { type Verified, verified } from "../verification/verified.ts";
import { seatsOf } from "../vote-indices.ts";
import { SeenValidators } from "./seen.ts";
import { isCurrentSlot } from "./timing.ts";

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
  ) {}

  async message(message: Value<"PayloadAttestationMessage">): Promise<Verdict<Verified<SeatedPayloadVote>>> {
    const { spec, clock, forkChoice } = this.chain;
    const [slot, validator] = [narrow(message.data.slot), narrow(message.validatorIndex)];
    const repeated = ignore("payload_vote_already_seen");
    if (!isForkFrom(spec.forkAtSlot(slot), "gloas")) return reject("payload_vote_before_gloas");
    if (this.voters.has(slot, validator)) return repeated;
    if (!isCurrentSlot(clock, slot)) return ignore("payload_vote_not_current_slot", `slot ${message.data.slot}`);
    const root = toHex(message.data.beaconBlockRoot);
    const block = forkChoice.get(root);
    if (block === undefined) return waitFor({ kind: "block", root });
    if (block.slot !== slot) return ignore("payload_vote_other_slot", `the block is of slot ${block.slot}`);

    const state = await this.chain.stateAt(root, slot, "small");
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
}
