// Half of the validators are gone, and most blocks are missed. Others build on stale blocks and send old statuses.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { conflictsWithFinality } from "../../packages/node/src/network/chain-status.ts";
import { type Ballot, sameVoteIn } from "../node-load/blocks.ts";
import { anchorOf, MOST_RESIDENT_MIB, mark, peakMiB, Rig, timed } from "./rig.ts";

/** A fork begins this many blocks back, in turn. */
const FORK_DEPTHS = [3, 12, 40];

async function sendStaleStatuses({ chain }: Rig, roots: readonly Hex[]): Promise<void> {
  for (let peer = 0; peer < 100; peer++) {
    const headRoot = fromHex(roots[(peer * 7919) % roots.length]);
    const finalizedEpoch = BigInt(chain.finalized.epoch - peer);
    await conflictsWithFinality(chain, {
      forkDigest: new Uint8Array(4),
      finalizedRoot: headRoot,
      finalizedEpoch,
      headRoot,
      headSlot: 0n,
    });
  }
}

export async function withoutFinality(folder: string, epochs: number): Promise<void> {
  const rig = await Rig.start(anchorOf(folder));
  const { spec } = rig.chain;
  const [first, firstDisk] = [rig.chain.head.state.epoch, rig.diskMiB];
  const roots = [rig.chain.head.root];
  let ballots: Ballot[] = [];
  for (let epoch = first; epoch < first + epochs; epoch++) {
    const start = performance.now();
    for (let slot = spec.startSlot(epoch) + 1; slot < spec.startSlot(epoch + 1); slot += 4) {
      await rig.moveTo(slot);
      const ballot = await rig.extend(roots[roots.length - 1], slot, ballots, 1);
      // The committees of two slots in four vote, which is half of the stake.
      ballots = [ballot, sameVoteIn(rig.chain.head.state, ballot, slot + 1)];
      roots.push(toHex(ballots[0].data.beaconBlockRoot));
    }
    // Too late in its slot for the proposer's boost.
    await rig.moveTo(spec.startSlot(epoch + 1) - 2, 0.4);
    await rig.extend(
      roots.at(-FORK_DEPTHS[epoch % FORK_DEPTHS.length]) ?? roots[0],
      spec.startSlot(epoch + 1) - 2,
      [],
      0,
    );
    await sendStaleStatuses(rig, roots);
    if ((epoch + 1 - first) % Math.ceil(epochs / 10) !== 0) continue;
    const figures = {
      residentMiB: Math.round(process.memoryUsage.rss() / 2 ** 20),
      diskMiB: rig.diskMiB,
      epochMs: Math.round(performance.now() - start),
    };
    console.log(`       After ${epoch + 1 - first} epochs: ${JSON.stringify(figures)}`);
  }
  const head = roots[roots.length - 1];
  mark(
    rig.chain.head.root === head && rig.chain.finalized.epoch <= first,
    `Nothing was finalized, and the head is the last of ${roots.length - 1} blocks`,
  );
  mark(peakMiB() < MOST_RESIDENT_MIB, `Peak resident memory: ${peakMiB()} MiB`);
  console.log(`       The disk grew by ${((rig.diskMiB - firstDisk) / epochs).toFixed(2)} MiB an epoch`);
  const { ms } = await timed(() => rig.restart());
  mark(rig.chain.head.root === head, `A stop and a start took ${ms} ms, and gave the same head`);
  await rig.remove();
}
