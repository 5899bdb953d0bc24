import type { SyncDuty } from "@cresset/api";
import { bytesEqual } from "@cresset/crypto";
import { subnetOfSyncSeat, type Value } from "@cresset/spec";
import { groupBy } from "../batches.ts";
import { WrongAnswer } from "../nodes/node-link.ts";
import type { Answered } from "../nodes/node-set.ts";
import type { Tally } from "../outcomes.ts";
import type { Signable } from "../signing/requests.ts";
import type { SyncSeat } from "./selections.ts";
import type { SlotContext } from "./slot-context.ts";

/** The block that our members signed, and the node whose head it was. */
type SignedHead = Answered<Uint8Array>;

/** The messages go into the next slot's block, so it is that slot's committee that signs. */
async function dutiesOf(context: SlotContext): Promise<readonly SyncDuty[]> {
  return (await context.roster()).sync.get(context.spec.epochAt(context.slot + 1), context.signal);
}

async function signHead(context: SlotContext, tally: Tally): Promise<SignedHead | undefined> {
  const { nodes, slot, signal } = context;
  const duties = await dutiesOf(context);
  if (duties.length === 0) return undefined;
  const head = await nodes
    .first(async (api) => {
      const { data, executionOptimistic } = await api.getBlockRoot({ blockId: "head" }, signal);
      if (executionOptimistic) throw new WrongAnswer("The execution client has not verified the node's head");
      return data.root;
    }, signal)
    .catch((error) => tally.failAll(duties.length, error));

  const signable: Signable = { kind: "syncMessage", message: head.value };
  await tally.publishSigned(
    context.signer.signEach(duties, () => signable),
    (signature, at) => ({
      slot: BigInt(slot),
      beaconBlockRoot: head.value,
      validatorIndex: BigInt(duties[at].validatorIndex),
      signature,
    }),
    (body) =>
      nodes.publish("sync-committee", (api) => api.submitPoolSyncCommitteeSignatures({ body }, signal), signal, {
        prefer: [head.node],
      }),
  );
  return head;
}

function contributionOf(
  { nodes, slot, signal }: SlotContext,
  { node, value: beaconBlockRoot }: SignedHead,
  subcommitteeIndex: number,
): Promise<Value<"SyncCommitteeContribution">> {
  return nodes.ask(
    async (api) => {
      const { data } = await api.produceSyncCommitteeContribution({ slot, subcommitteeIndex, beaconBlockRoot }, signal);
      const isInPlace = data.slot === BigInt(slot) && data.subcommitteeIndex === BigInt(subcommitteeIndex);
      if (isInPlace && bytesEqual(data.beaconBlockRoot, beaconBlockRoot)) return data;
      throw new WrongAnswer("The node's contribution is for another slot, subcommittee or block than we asked for");
    },
    signal,
    { prefer: [node] },
  );
}

async function contribute(context: SlotContext, tally: Tally, signing: Promise<SignedHead | undefined>): Promise<void> {
  const { spec, nodes, slot, signal } = context;
  const seats = (await dutiesOf(context)).flatMap(({ pubkey, validatorIndex, validatorSyncCommitteeIndices }) => {
    const subcommittees = new Set(validatorSyncCommitteeIndices.map((seat) => subnetOfSyncSeat(spec, seat)));
    return [...subcommittees].map(
      (subcommitteeIndex): SyncSeat => ({ pubkey, validatorIndex, slot, subcommitteeIndex }),
    );
  });
  const { aggregators, failures } = await context.selections.ofSubcommittees(context, seats);
  tally.failures.push(...failures);
  const head = await signing;
  if (head === undefined || aggregators.length === 0) return;

  await context.until(context.deadlines.contribution);
  const fetching = [...groupBy(aggregators, ({ member }) => [member.subcommitteeIndex])].map(
    async ([index, chosen]) => {
      const contribution = await tally.attempt(() => contributionOf(context, head, index));
      if (contribution === undefined) return [];
      return chosen.map(({ member: { pubkey, validatorIndex }, selectionProof }) => ({
        pubkey,
        message: { aggregatorIndex: BigInt(validatorIndex), contribution, selectionProof },
      }));
    },
  );
  const made = (await Promise.all(fetching)).flat();
  await tally.publishSigned(
    context.signer.signEach(made, ({ message }) => ({ kind: "contribution", message })),
    (signature, at) => ({ message: made[at].message, signature }),
    (body) =>
      nodes.publish("sync-committee", (api) => api.publishContributionAndProofs({ body }, signal), signal, {
        prefer: [head.node],
      }),
  );
}

export async function serveOnSyncCommittee(context: SlotContext): Promise<void> {
  const signing = context.watch
    .untilHead(context.slot, context.deadlines.syncMessage, context.signal)
    .then(() => context.perform("sync_message", (tally) => signHead(context, tally)));
  await Promise.all([signing, context.perform("contribution", (tally) => contribute(context, tally, signing))]);
}
