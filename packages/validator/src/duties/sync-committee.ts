import type { SyncDuty } from "@cresset/api";
import { bytesEqual } from "@cresset/crypto";
import { isSyncCommitteeAggregator, subnetOfSyncSeat, type Value } from "@cresset/spec";
import { batchesOf, groupBy } from "../batches.ts";
import type { Tally } from "../outcomes.ts";
import type { Signable } from "../signer.ts";
import { findAggregator } from "./selection.ts";
import { type SlotContext, VOTES_PER_REQUEST } from "./slot-context.ts";

/** Our members of one subcommittee, and the block that they signed. */
interface Subcommittee {
  readonly index: number;
  readonly members: readonly SyncDuty[];
  readonly beaconBlockRoot: Uint8Array;
}

async function signHead(context: SlotContext, tally: Tally): Promise<Subcommittee[]> {
  const { api, spec, slot, signal } = context;
  // The messages go into the next slot's block, so it is that slot's committee that signs.
  const duties = await (await context.roster()).sync.get(spec.epochAt(slot + 1), signal);
  if (duties.length === 0) return [];
  const { data, executionOptimistic } = await api.getBlockRoot({ blockId: "head" }, signal);
  if (executionOptimistic) throw new Error("The execution client has not verified the node's head");

  const beaconBlockRoot = data.root;
  const signable: Signable = { kind: "syncMessage", message: beaconBlockRoot };
  const sending: Promise<void>[] = [];
  for (const batch of batchesOf(duties, VOTES_PER_REQUEST)) {
    const messages = tally.signed(await context.signer.signEach(batch, () => signable), (signature, at) => ({
      slot: BigInt(slot),
      beaconBlockRoot,
      validatorIndex: BigInt(batch[at].validatorIndex),
      signature,
    }));
    sending.push(tally.publish(messages, (body) => api.submitPoolSyncCommitteeSignatures({ body }, signal)));
  }
  await Promise.all(sending);

  const groups = groupBy(duties, (duty) =>
    duty.validatorSyncCommitteeIndices.map((seat) => subnetOfSyncSeat(spec, seat)),
  );
  return [...groups].map(([index, members]) => ({ index, members, beaconBlockRoot }));
}

async function contributionOf(
  context: SlotContext,
  tally: Tally,
  { index, members, beaconBlockRoot }: Subcommittee,
): Promise<Value<"SignedContributionAndProof"> | undefined> {
  const { api, slot, signal } = context;
  const place = { slot: BigInt(slot), subcommitteeIndex: BigInt(index) };
  const aggregator = await findAggregator(
    context,
    tally,
    members,
    { kind: "syncSelectionProof", message: place },
    (proof) => isSyncCommitteeAggregator(context.spec, proof),
  );
  if (aggregator === undefined) return undefined;

  await context.until(context.deadlines.contribution);
  const request = { slot, subcommitteeIndex: index, beaconBlockRoot };
  const { data: contribution } = await api.produceSyncCommitteeContribution(request, signal);
  const isInPlace = contribution.slot === place.slot && contribution.subcommitteeIndex === place.subcommitteeIndex;
  if (!isInPlace || !bytesEqual(contribution.beaconBlockRoot, beaconBlockRoot)) {
    throw new Error("The node's contribution is for another slot, subcommittee or block than we asked for");
  }
  const { member, selectionProof } = aggregator;
  const message = { aggregatorIndex: BigInt(member.validatorIndex), contribution, selectionProof };
  return { message, signature: await context.signer.sign(member, { kind: "contribution", message }) };
}

export async function serveOnSyncCommittee(context: SlotContext): Promise<void> {
  const { api, signal } = context;
  await context.watch.untilHead(context.slot, context.deadlines.syncMessage, signal);
  const subcommittees = (await context.perform("sync_message", (tally) => signHead(context, tally))) ?? [];
  await context.perform("contribution", async (tally) => {
    const made = await Promise.all(
      subcommittees.map((each) => tally.attempt(() => contributionOf(context, tally, each))),
    );
    const contributions = made.filter((contribution) => contribution !== undefined);
    await tally.publish(contributions, (body) => api.publishContributionAndProofs({ body }, signal));
  });
}
