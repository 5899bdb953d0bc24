// Valid votes from nodes that are stuck on old blocks, which twice cost mainnet its finality.
import { setTimeout as sleep } from "node:timers/promises";
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { computeSigningRoot, domainAt, type Value } from "@cresset/spec";
import { attachCaches, processSlots, SharedCaches, shufflingAt } from "@cresset/state-transition";
import type { Ballot } from "../node-load/blocks.ts";
import { signerOf } from "../node-load/signing.ts";
import { anchorOf, MOST_RESIDENT_MIB, mark, peakMiB, Rig, timed } from "./rig.ts";

type Vote = Value<"SingleAttestation">;

/** The voters' own, so that the node gains nothing from their work. */
const votersCaches = new SharedCaches();

/** From the committees of `slot` on the chain that ends with `root`, which is also their target. */
async function votesFor({ chain }: Rig, root: Hex, slot: number, count: number): Promise<Vote[]> {
  const { spec } = chain;
  const epoch = spec.epochAt(slot);
  const start = (await chain.stateAt(root, chain.forkChoice.get(root)?.slot ?? 0)).clone();
  attachCaches(start, votersCaches);
  const state = processSlots(start, Math.max(start.slot, spec.startSlot(epoch - 1)));
  const target = { epoch: BigInt(epoch), root: fromHex(root) };
  const data = {
    slot: BigInt(slot),
    index: 0n,
    beaconBlockRoot: target.root,
    source: state.currentJustifiedCheckpoint,
    target,
  };
  const domain = domainAt(spec, state.genesisValidatorsRoot, "BEACON_ATTESTER", epoch);
  const sign = signerOf(computeSigningRoot(spec.types.phase0.AttestationData.hashTreeRoot(data), domain));
  const shuffling = shufflingAt(state, epoch);
  return Array.from({ length: count }, (_, at) => {
    const index = at % shuffling.committeesPerSlot;
    const voter = shuffling.committee(slot, index)[Math.floor(at / shuffling.committeesPerSlot)];
    return { committeeIndex: BigInt(index), attesterIndex: BigInt(voter), data, signature: sign(voter) };
  });
}

/** Through the work queue, as gossip's go. */
async function deliver(
  rig: Rig,
  votes: readonly Vote[],
): Promise<{ accepted: number; rebuilds: number; blocks: number }> {
  const work = (): Promise<number[]> =>
    Promise.all(["cresset_committee_rebuilds_total", "cresset_replayed_blocks_total"].map((name) => rig.metric(name)));
  const before = await work();
  const verdicts = await Promise.all(
    votes.map((vote) => rig.chain.work.judge("vote", () => rig.pools.submitAttestation(vote))),
  );
  const [rebuilds, blocks] = (await work()).map((count, at) => count - before[at]);
  return {
    accepted: verdicts.filter(
      ({ kind, ...rest }) => kind === "accept" || ("rule" in rest && rest.rule === "vote_already_seen"),
    ).length,
    rebuilds,
    blocks,
  };
}

export async function staleVotes(folder: string): Promise<void> {
  const rig = await Rig.start(anchorOf(folder));
  const { spec } = rig.chain;
  const first = rig.chain.head.state.slot;
  const now = spec.startSlot(spec.epochAt(first) + 2) + 4;
  const roots = [rig.chain.head.root];
  const stale: Vote[][] = [];
  let ballots: Ballot[] = [];
  for (let slot = first + 1; slot <= now; slot++) {
    await rig.moveTo(slot);
    ballots = [await rig.extend(roots[roots.length - 1], slot, ballots, 0.99)];
    roots.push(toHex(ballots[0].data.beaconBlockRoot));
    // Made while the block's state is at hand. By `now` the node has dropped it.
    if (slot <= first + 30)
      stale.push(await votesFor(rig, roots[roots.length - 1], now, slot === first + 16 ? 1000 : 100));
  }

  const lagging = await votesFor(rig, roots[roots.length - 14], now - 1, 1000);
  const same = await timed(() => deliver(rig, lagging));
  mark(
    same.result.accepted === 1000 && same.result.rebuilds + same.result.blocks === 0,
    `1,000 votes with the head's shuffling: ${JSON.stringify(same)}`,
  );
  const other = await timed(() => deliver(rig, stale[15]));
  mark(
    other.result.accepted === 1000 && other.result.rebuilds === 1,
    `1,000 votes with a shuffling of their own: ${JSON.stringify(other)}`,
  );

  for (let slot = now + 1; slot <= now + 5; slot++) {
    await rig.moveTo(slot - 1, 0.9);
    const propose = await rig.proposal(slot);
    await rig.moveTo(slot);
    const flood = timed(() => deliver(rig, stale.flat()));
    // By then the first rebuild is under way.
    await sleep(300);
    const { ms } = await timed(propose);
    const { result, stallMs } = await flood;
    const isOnTime = ms < spec.config.SLOT_DURATION_MS / 6;
    mark(
      isOnTime && result.rebuilds <= 2,
      `Votes for 30 stale targets: our block took ${ms} ms, ${JSON.stringify({ ...result, stallMs })}`,
    );
    ballots = [await rig.extend(rig.chain.head.root, slot, ballots, 0.99)];
  }
  mark(peakMiB() < MOST_RESIDENT_MIB, `Peak resident memory, with the voters' own states: ${peakMiB()} MiB`);
  await rig.remove();
}
