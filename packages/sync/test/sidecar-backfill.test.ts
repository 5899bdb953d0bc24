import { setTimeout as pause } from "node:timers/promises";
import { sharedKzg } from "@cresset/crypto";
import { buildBlobSidecars, buildColumns, columnFrameOf, encodeSidecar } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { build, genesisOf } from "../../chain/test/support/block-builder.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { BackfillWorld, peerWith } from "./backfill-world.ts";

const kzg = sharedKzg();
const blob = Uint8Array.from({ length: 131_072 }, (_, position) => (position % 32 === 0 ? 0 : position % 251));
const commitment = await kzg.blobToCommitment(blob);
const blobProof = await kzg.computeBlobProof(blob, commitment);
const { proofs } = await kzg.computeCellsAndProofs(blob);

// Fulu begins at slot 8 and Gloas at 16. The payload of slot 18 is not built on.
const genesis = genesisOf("electra", { fulu: 1, gloas: 2 });
const { spec } = genesis.state;
const main = [];
for (let slot = 1; slot <= 24; slot++) {
  const blobs = [3, 10, 15, 17, 18].includes(slot) ? [commitment] : [];
  const built = build(main.at(-1) ?? genesis, slot, { blobs, onEmpty: slot === 19 });
  if (blobs.length > 0 && slot < 8) built.sidecars = buildBlobSidecars(spec, built.block, [blob], [blobProof]);
  else if (blobs.length > 0) built.sidecars = await buildColumns(kzg, columnFrameOf(spec, built.block), [blob], proofs);
  main.push(built);
}
const at = (slot) => main[slot - 1];
const peer = (options) => peerWith(genesis, main, options);
const hex = (bytes) => Buffer.from(bytes).toString("hex");

/** The workers take real time, in which the clock should not run away. */
async function until(world, condition) {
  while (!condition()) await Promise.all([world.pass(100), pause(5)]);
}

const isComplete = ({ chain }) => chain.history.earliestSlot === 0 && chain.custody.gaps().length === 0;

async function expectHeld({ chain, store }, slots) {
  for (const { root, slot, sidecars } of slots.map(at)) {
    const wanted = slot < 8 ? sidecars : chain.custody.columns.map((column) => sidecars[column]);
    const stored = await store.sidecars.read(root, await store.sidecars.indices(root));
    expect(stored.map(({ bytes }) => hex(bytes))).toEqual(wanted.map((sidecar) => hex(encodeSidecar(spec, sidecar))));
  }
  expect(await store.sidecars.indices(at(18).root)).toEqual([]);
  expect(chain.custody.earliestSlot).toBe(0);
}

describe("backfill of sidecars", () => {
  it.each([
    [24, [3, 10, 15, 17]],
    [15, [3, 10, 15]],
  ])("fetches blobs and our columns behind the state of slot %i, each from a holder", async (slot, slots) => {
    const node = await TestNode.start({ state: at(slot).state }, 56);
    const [first, ...others] = node.chain.custody.columns;
    const world = new BackfillWorld(node, { one: peer({ columns: [first] }), two: peer({ columns: others }) });
    await until(world, () => isComplete(node));
    await expectHeld(node, slots);
    const asked = world.requests.filter(({ name }) => name === "columnsByRange");
    for (const { peer, columns } of asked) expect(world.peers[peer].columns).toEqual(columns.map(Number));
    expect(world.faults).toEqual([]);
  });

  it("promises nothing that a peer withholds or forges, and blames the forger alone", async () => {
    const node = await TestNode.start(at(24), 56);
    const [first, ...others] = node.chain.custody.columns;
    const tamper = (name, values) =>
      name === "columnsByRange" ? values.map((column) => ({ ...column, kzgProofs: [blobProof] })) : values;
    const world = new BackfillWorld(node, { good: peer({ columns: others }), bad: peer({ columns: [first], tamper }) });
    await until(world, () => world.faults.length > 0);
    await world.pass(5000);
    expect(node.chain.custody.earliestSlot).toBeGreaterThan(17);
    world.peers.third = peer({ columns: [first] });
    await until(world, () => isComplete(node));
    await expectHeld(node, [3, 10, 15, 17]);
    expect(world.faults.filter((fault) => !fault.startsWith("bad"))).toEqual([]);
  });

  it("fetches only the new columns when custody grows, also across a restart", async () => {
    const node = await TestNode.start(at(24), 56);
    const first = new BackfillWorld(node, { one: peer() });
    await until(first, () => isComplete(node));
    await first.backfill.close();
    const before = node.chain.custody.columns;
    await node.chain.custody.adopt(0n, "semi-supernode");
    await node.crash();
    expect(node.chain.custody.earliestSlot).toBe(25);

    const world = new BackfillWorld(node, { one: peer() });
    await until(world, () => isComplete(node));
    expect(node.chain.custody.columns).toHaveLength(64);
    await expectHeld(node, [3, 10, 15, 17]);
    const asked = world.requests.flatMap(({ columns = [] }) => columns.map(Number));
    expect(asked.filter((column) => before.includes(column))).toEqual([]);
  });
});
