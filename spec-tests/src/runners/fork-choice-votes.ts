// These cases hold bare votes, which gossip never carries. So this finds the signers, with the node's own functions,
// and hands the votes to the chain where the pools do.
import { type Chain, seatsOf, voteOf } from "@cresset/chain";
import { type SignatureSet, type SignatureVerifier, toHex } from "@cresset/crypto";
import { accept, ignore, narrow, reject, type Value, type Verdict } from "@cresset/spec";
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

type Outcome = Promise<Verdict<undefined>>;

function asRefusal(error: unknown): Verdict<undefined> {
  if (error instanceof InvalidTransition) return reject(error.rule, error.detail);
  throw error;
}

export class VoteFeed {
  constructor(
    private readonly chain: Chain,
    private readonly verifier: SignatureVerifier,
  ) {}

  /** A vote of the current slot is told to wait, and is not kept. */
  attestation(attestation: Value<"Attestation">): Outcome {
    return this.addAttestation(attestation).catch(asRefusal);
  }

  slashing(slashing: Value<"AttesterSlashing">): Outcome {
    return this.addSlashing(slashing).catch(asRefusal);
  }

  async payloadVote(message: Value<"PayloadAttestationMessage">): Outcome {
    const { chain } = this;
    const { data } = message;
    const block = chain.forkChoice.get(toHex(data.beaconBlockRoot));
    if (!block?.hasSeparatePayload || block.slot !== narrow(data.slot)) return chain.votes.addPayloadVote(data, []);
    if (block.slot !== chain.clock.currentSlot) return ignore("payload_vote_not_current_slot");
    const state = await chain.stateAt(block.root, block.slot);
    const validator = narrow(message.validatorIndex);
    const seats = isStateFrom(state, "gloas") ? seatsOf(payloadCommittee(state, block.slot), [validator]) : [];
    if (seats.length === 0) return reject("payload_vote_not_in_committee");
    const isSigned = await this.isValid(payloadAttestationSignatureSet(state, validator, message));
    return isSigned ? chain.votes.addPayloadVote(data, seats) : reject("payload_vote_signature");
  }

  private async addAttestation(attestation: Value<"Attestation">): Outcome {
    const { chain } = this;
    const vote = voteOf(attestation.data);
    const verdict = chain.forkChoice.checkAttestation(vote);
    if (verdict.kind !== "accept") return verdict;
    // A target from before the anchor is not in the tree, but the anchor has its epoch's shuffling.
    const { root } = chain.forkChoice.get(vote.target.root) ?? chain.forkChoice.blocks[0];
    const state = await chain.checkpointState({ epoch: vote.target.epoch, root });
    const voters = attestingIndices(shufflingAt(state, vote.target.epoch), attestation);
    if (!(await this.isValid(attestationSignatureSet(state, voters, attestation)))) return reject("vote_signature");
    return chain.votes.addAttestation(attestation.data, voters);
  }

  private async addSlashing(slashing: Value<"AttesterSlashing">): Outcome {
    const { chain } = this;
    const signatures = new SignatureBatch();
    const equivocators = equivocatingIndices(await chain.checkpointState(chain.justified), slashing, signatures);
    const brokenRule = await signatures.firstBrokenRule(this.verifier);
    if (brokenRule !== undefined) return reject(brokenRule);
    chain.votes.addEquivocators(equivocators);
    return accept(undefined);
  }

  private async isValid(set: SignatureSet): Promise<boolean> {
    return (await this.verifier.verify([set]))[0];
  }
}
