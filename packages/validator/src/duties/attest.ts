import type { AttesterDuty, Vote } from "@cresset/api";
import { bytesEqual } from "@cresset/crypto";
import { BitArray, traitsOf, type Value } from "@cresset/spec";
import { groupBy } from "../batches.ts";
import { WrongAnswer } from "../nodes/node-link.ts";
import type { Routing } from "../nodes/node-set.ts";
import type { Tally } from "../outcomes.ts";
import type { SlotContext } from "./slot-context.ts";
import { voteDataOf } from "./vote-data.ts";

type AttestationData = Value<"AttestationData">;

interface CastVotes {
  readonly ofEpoch: readonly AttesterDuty[];
  readonly routing: Routing;
  dataOf(committeeIndex: number): AttestationData;
}

function voteOf({ fork }: SlotContext, duty: AttesterDuty, data: AttestationData, signature: Uint8Array): Vote {
  if (traitsOf(fork).mergesCommittees) {
    return { committeeIndex: BigInt(duty.committeeIndex), attesterIndex: BigInt(duty.validatorIndex), data, signature };
  }
  const aggregationBits = BitArray.fromSingleBit(duty.committeeLength, duty.validatorCommitteeIndex);
  return { aggregationBits, data, signature };
}

async function castVotes(context: SlotContext, tally: Tally): Promise<CastVotes | undefined> {
  const { nodes, slot, epoch, signal } = context;
  const ofEpoch = await (await context.roster()).attester.get(epoch, signal);
  const duties = ofEpoch.filter((duty) => duty.slot === slot);
  if (duties.length === 0) return undefined;
  const { data, nodes: prefer } = await voteDataOf(context).catch((error) => tally.failAll(duties.length, error));

  const stopTimer = context.report.voteSeconds.startTimer();
  // Before Electra the data names the committee, and is otherwise the same for all of them.
  const isShared = traitsOf(context.fork).mergesCommittees;
  const dataOf = (index: number): AttestationData => (isShared ? data : { ...data, index: BigInt(index) });
  const shared = { kind: "attestation", message: data } as const;
  await tally.publishSigned(
    context.signer.signEach(duties, (duty) =>
      isShared ? shared : { ...shared, message: dataOf(duty.committeeIndex) },
    ),
    (signature, at) => voteOf(context, duties[at], dataOf(duties[at].committeeIndex), signature),
    (body) =>
      nodes.publish("attestations", (api) => api.submitPoolAttestationsV2({ body }, signal), signal, { prefer }),
  );
  stopTimer();
  return { ofEpoch, dataOf, routing: { prefer } };
}

function aggregateOf(context: SlotContext, votes: CastVotes, committeeIndex: number): Promise<Value<"Attestation">> {
  const { spec, nodes, slot, signal } = context;
  const { AttestationData } = spec.types.phase0;
  const attestationDataRoot = AttestationData.hashTreeRoot(votes.dataOf(committeeIndex));
  return nodes.ask(
    async (api) => {
      const { data } = await api.getAggregatedAttestationV2({ attestationDataRoot, slot, committeeIndex }, signal);
      if (bytesEqual(AttestationData.hashTreeRoot(data.data), attestationDataRoot)) return data;
      throw new WrongAnswer("The node's aggregate is of another vote than ours");
    },
    signal,
    votes.routing,
  );
}

async function aggregate(context: SlotContext, tally: Tally, votes: CastVotes): Promise<void> {
  const { nodes, signal } = context;
  const { aggregators, failures } = await context.selections.ofCommittees(context, votes.ofEpoch);
  tally.failures.push(...failures);
  if (aggregators.length === 0) return;

  await context.until(context.deadlines.aggregate);
  const fetching = [...groupBy(aggregators, ({ member }) => [member.committeeIndex])].map(async ([index, chosen]) => {
    const aggregate = await tally.attempt(() => aggregateOf(context, votes, index));
    if (aggregate === undefined) return [];
    return chosen.map(({ member: { pubkey, validatorIndex }, selectionProof }) => ({
      pubkey,
      message: { aggregatorIndex: BigInt(validatorIndex), aggregate, selectionProof },
    }));
  });
  const made = (await Promise.all(fetching)).flat();
  await tally.publishSigned(
    context.signer.signEach(made, ({ message }) => ({ kind: "aggregate", message })),
    (signature, at) => ({ message: made[at].message, signature }),
    (body) =>
      nodes.publish("attestations", (api) => api.publishAggregateAndProofsV2({ body }, signal), signal, votes.routing),
  );
}

export async function attest(context: SlotContext): Promise<void> {
  await context.watch.untilHead(context.slot, context.deadlines.attestation, context.signal);
  const votes = await context.perform("attestation", (tally) => castVotes(context, tally));
  await context.perform("aggregate", async (tally) => votes && aggregate(context, tally, votes));
}
