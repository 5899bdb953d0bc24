import type { AttesterDuty, Vote } from "@cresset/api";
import { bytesEqual } from "@cresset/crypto";
import { BitArray, isForkFrom, type Value } from "@cresset/spec";
import { batchesOf, groupBy } from "../batches.ts";
import type { Tally } from "../outcomes.ts";
import type { Signable } from "../signer.ts";
import { findCommitteeAggregator } from "./selection.ts";
import { type SlotContext, VOTES_PER_REQUEST } from "./slot-context.ts";

type AttestationData = Value<"AttestationData">;

/** Our members of one committee, and what they vote for. */
interface Committee {
  readonly index: number;
  readonly members: readonly AttesterDuty[];
  readonly vote: Signable & { readonly kind: "attestation" };
}

function voteOf({ fork }: SlotContext, duty: AttesterDuty, data: AttestationData, signature: Uint8Array): Vote {
  if (isForkFrom(fork, "electra")) {
    return { committeeIndex: BigInt(duty.committeeIndex), attesterIndex: BigInt(duty.validatorIndex), data, signature };
  }
  const aggregationBits = BitArray.fromSingleBit(duty.committeeLength, duty.validatorCommitteeIndex);
  return { aggregationBits, data, signature };
}

async function castVotes(context: SlotContext, tally: Tally): Promise<Committee[]> {
  const { api, slot, epoch, signal } = context;
  const duties = (await (await context.roster()).attester.get(epoch, signal)).filter((duty) => duty.slot === slot);
  if (duties.length === 0) return [];
  const committeeIndex = isForkFrom(context.fork, "gloas") ? undefined : 0;
  const { data } = await api.produceAttestationData({ slot, committeeIndex }, signal);
  // A target far ahead, once signed, would make every vote up to that epoch unsafe.
  if (data.slot !== BigInt(slot) || data.target.epoch !== BigInt(epoch)) {
    throw new Error(
      `Asked for a vote in slot ${slot}, but the node gave slot ${data.slot}, target ${data.target.epoch}`,
    );
  }

  const committees = [...groupBy(duties, (duty) => [duty.committeeIndex])].map(([index, members]): Committee => {
    // Before Electra the data names the committee, and is otherwise the same for all of them.
    const message = isForkFrom(context.fork, "electra") ? data : { ...data, index: BigInt(index) };
    return { index, members, vote: { kind: "attestation", message } };
  });
  const voters = committees.flatMap(({ members, vote }) => members.map((duty) => ({ ...duty, vote })));
  const sending: Promise<void>[] = [];
  for (const batch of batchesOf(voters, VOTES_PER_REQUEST)) {
    const signatures = await context.signer.signEach(batch, (voter) => voter.vote);
    const votes = tally.signed(signatures, (signature, at) =>
      voteOf(context, batch[at], batch[at].vote.message, signature),
    );
    sending.push(tally.publish(votes, (body) => api.submitPoolAttestationsV2({ body }, signal)));
  }
  await Promise.all(sending);
  return committees;
}

async function aggregateOf(
  context: SlotContext,
  tally: Tally,
  { index, members, vote }: Committee,
): Promise<Value<"SignedAggregateAndProof"> | undefined> {
  const { api, slot, signal } = context;
  const aggregator = await findCommitteeAggregator(context, tally, members);
  if (aggregator === undefined) return undefined;

  await context.until(context.deadlines.aggregate);
  const { AttestationData } = context.spec.types.phase0;
  const attestationDataRoot = AttestationData.hashTreeRoot(vote.message);
  const request = { attestationDataRoot, slot, committeeIndex: index };
  const { data: aggregate } = await api.getAggregatedAttestationV2(request, signal);
  if (!bytesEqual(AttestationData.hashTreeRoot(aggregate.data), attestationDataRoot)) {
    throw new Error("The node's aggregate is of another vote than ours");
  }
  const { member, selectionProof } = aggregator;
  const message = { aggregatorIndex: BigInt(member.validatorIndex), aggregate, selectionProof };
  return { message, signature: await context.signer.sign(member, { kind: "aggregate", message }) };
}

export async function attest(context: SlotContext): Promise<void> {
  const { api, signal } = context;
  await context.watch.untilHead(context.slot, context.deadlines.attestation, signal);
  const committees = (await context.perform("attestation", (tally) => castVotes(context, tally))) ?? [];
  await context.perform("aggregate", async (tally) => {
    const made = await Promise.all(committees.map((each) => tally.attempt(() => aggregateOf(context, tally, each))));
    const aggregates = made.filter((aggregate) => aggregate !== undefined);
    await tally.publish(aggregates, (body) => api.publishAggregateAndProofsV2({ body }, signal));
  });
}
