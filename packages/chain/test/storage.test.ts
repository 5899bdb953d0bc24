import { ChainLostError, PayloadUnavailable } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { blockRootOf } from "@cresset/spec";
import { processSlots } from "@cresset/state-transition";
import { DamagedDataError, takeInventory } from "@cresset/storage";
import { describe, expect, it, vi } from "vitest";
import { damageFile, filesIn } from "../../storage/test/failing-medium.ts";
import { file, at as madeUp, putState, recordOf } from "../../storage/test/folders.ts";
import { pruneStates } from "../src/upkeep/state-pruning.ts";
import { build, genesisOf } from "./support/block-builder.ts";
import {
  chainUpTo,
  expectServes,
  recordedRoots,
  SHORT_RETENTION,
  scrubAll,
  servedRoots,
  TRUSTING,
} from "./support/stored-chain.ts";
import { StoringEngine, TestNode } from "./support/test-node.ts";

const genesis = genesisOf("fulu", { gloas: 5 }, undefined, SHORT_RETENTION);
const main = chainUpTo(genesis, 330);
const upTo = (slot) => main.filter((built) => built.slot <= slot);
const between = (first, last) => upTo(last).filter(({ slot }) => slot >= first);
const at = (slot) => main.find((built) => built.slot === slot);
const ROOTS = recordedRoots(main);

async function synced(lastSlot, retention = {}, engine = new StoringEngine()) {
  const node = await TestNode.start(genesis, 0, { ...TRUSTING, retention, engine });
  for (const built of upTo(lastSlot)) await node.sync(built);
  await node.tidy();
  return Object.assign(node, { engine });
}

const countOf = async ({ store }, kind) => (await takeInventory(store)).find((each) => each.kind === kind)?.count ?? 0;
const slotsOfStates = async ({ store }) => (await store.states.between()).map(({ slot }) => slot);
const stateFile = ({ medium }, folder, slot) =>
  filesIn(medium.disk, folder).find((path) => path.includes(`0${slot}-0x`));

describe("finalized payloads", () => {
  it("are left to the engine, and come back whole, while headers and replays do without it", async () => {
    const node = await synced(90, { archive: true });
    expect([
      await countOf(node, "blocks in files, without transactions"),
      await countOf(node, "payloads in files, without transactions"),
    ]).toEqual([31, 16]);
    await expectServes(node, upTo(90));

    const { history } = node.chain;
    node.engine.bodies.get(at(11).hash).transactions = [Buffer.from("another")];
    await expect(history.block(at(11).root)).rejects.toThrow("which gives others");
    node.engine.status = "offline";
    await expect(history.block(at(12).root)).rejects.toThrow(PayloadUnavailable);
    await expect(history.envelope(at(44).root)).rejects.toThrow(PayloadUnavailable);
    expect(toHex(blockRootOf(node.spec, (await history.outline(at(12).root)).message))).toBe(at(12).root);
    expect(await servedRoots(node, 80)).toEqual(ROOTS.slice(0, 80));
  });

  it("stay whole while they are to be kept or the engine lacks them, and go later", async () => {
    const node = await synced(60, { allBlocks: true, payloads: true });
    const slim = () => countOf(node, "blocks in files, without transactions");
    expect([await slim(), node.engine.calls]).toEqual([0, 0]);
    const { bodies } = node.engine;
    node.engine.bodies = new Map();
    node.overrides.retention = { payloads: false };
    await (await node.restart()).tidy();
    expect(await slim()).toBe(0);
    node.engine.bodies = bodies;
    await (await node.restart()).tidy();
    expect([await slim(), filesIn(node.medium.disk, "history")]).toEqual([25, ["history/0000000000-1.blocks"]]);
    await expectServes(node, upTo(60));
  });
});

describe("without an archive", () => {
  it("the number of all that is stored levels off, and what peers may ask for stays", async () => {
    const node = await synced(200);
    const counts = async () => [node.medium.records.values.size, (await slotsOfStates(node)).length];
    const [records, states] = await counts();
    for (const built of between(201, 328)) await node.sync(built);
    await node.tidy();
    const [laterRecords, laterStates] = await counts();
    expect(laterRecords).toBeLessThan(records + 12);
    expect(laterStates).toBeLessThanOrEqual(states + 2);
    const { history, finalized } = node.chain;
    expect(history.earliestSlot).toBe((finalized.epoch - 2) * 8);
    await expectServes(node, between(history.earliestSlot, 328));
    expect([await history.block(at(100).root), await node.chain.stateHistory.bySlot(100)]).toEqual([
      undefined,
      undefined,
    ]);
    expect(node.errors).toEqual([]);
  });

  it("a dead branch loses its blocks, sidecars and states", async () => {
    const node = await synced(6, { archive: true });
    const rival = build(at(6), 9, { label: "rival" });
    await node.store.sidecars.put(rival, [{ index: 1, bytes: Uint8Array.of(1) }]);
    await node.sync(rival);
    const holdings = async () => [
      await node.store.slotOfBlock(rival.root),
      await node.store.sidecars.slotOf(rival.root),
      (await node.store.states.find({ root: at(6).root, slot: 8 }))?.slot,
    ];
    expect(await holdings()).toEqual([9, 9, 8]);
    for (const built of between(7, 50)) await node.sync(built);
    expect(await holdings()).toEqual([undefined, undefined, undefined]);
  });

  it("columns stay if they are to be kept, and with them their blocks", async () => {
    const node = await synced(1, { sidecars: true });
    await node.store.sidecars.put(at(1), [{ index: 1, bytes: Uint8Array.of(1) }]);
    for (const built of between(2, 70)) await node.sync(built);
    expect([await node.store.sidecars.indices(at(1).root), node.chain.history.earliestSlot]).toEqual([[1], 0]);
    node.overrides.retention = { sidecars: false };
    await (await node.restart()).tidy();
    expect([await node.store.sidecars.indices(at(1).root), node.chain.history.earliestSlot]).toEqual([[], 32]);
  });
});

describe("an archive", () => {
  it("serves every state from less than an epoch of blocks, and stays one until it is told otherwise", async () => {
    const node = await synced(330, { archive: true });
    node.overrides.retention = {};
    await (await node.restart()).tidy();
    expect(await servedRoots(node, 330)).toEqual(ROOTS);
    expect(await node.metric("cresset_replayed_blocks_total")).toBeLessThan(330 * 4);
    node.overrides.retention = { archive: false };
    await (await node.restart()).tidy();
    expect((await slotsOfStates(node)).length).toBeLessThan(24);
  });

  it("rebuilds the states before its checkpoint once it has all blocks", async () => {
    const anchor = { ...at(160), genesisState: genesis.state.clone() };
    const node = await TestNode.start(anchor, 160, { ...TRUSTING, retention: { archive: true } });
    for (const built of between(160, 200)) await node.sync(built);
    const fill = (built) =>
      node.chain.filler.fill(
        built.map(({ block }) => block),
        built.flatMap(({ envelope }) => envelope ?? []),
      );
    await fill(between(80, 159));
    await node.tidy();
    expect((await slotsOfStates(node)).slice(0, 2)).toEqual([0, 160]);
    expect(await node.chain.stateHistory.bySlot(100)).toBeUndefined();

    // No peer has given the genesis block.
    await fill(between(1, 79));
    await node.tidy();
    expect(await slotsOfStates(node)).toEqual(Array.from({ length: 26 }, (_, epoch) => epoch * 8));
    expect([await node.metric("cresset_archive_remaining_epochs"), node.chain.history.earliestSlot]).toEqual([0, 0]);
    expect(await servedRoots(node, 200)).toEqual(ROOTS.slice(0, 200));
  });

  it("keeps a state that it has replayed for the finalized block itself", async () => {
    const node = await synced(50, { archive: true });
    const { slot } = node.chain.forkChoice.blocks[0];
    damageFile(node.medium.disk, stateFile(node, "states", slot), "flip");
    node.medium.disk.files.delete(stateFile(node, "spares", slot));
    await scrubAll(node);
    await node.chain.parts.context.states.listStored();
    await node.chain.upkeep.archiver.mend();
    await pruneStates(node.chain.parts.context);
    expect(await slotsOfStates(node)).toContain(slot);
  });

  it("replays a damaged state from an earlier one, and so mends those that lie on it", async () => {
    const node = await synced(330, { archive: true });
    const before = await slotsOfStates(node);
    for (const slot of [128, 40]) damageFile(node.medium.disk, stateFile(node, "states", slot), "flip");
    for (const slot of [40, 150])
      expect(toHex((await node.chain.stateHistory.bySlot(slot)).state.root())).toBe(ROOTS[slot]);
    expect(node.findings.map(({ state }) => state.slot)).toEqual([40, 128]);
    await node.tidy();
    await scrubAll(node);
    expect([await slotsOfStates(node), node.findings.length, node.errors]).toEqual([[...before, 330], 2, []]);
    expect(await servedRoots(node, 330)).toEqual(ROOTS);
  });
});

describe("a restart", () => {
  const expectToGoOn = async (node, from) => {
    for (const built of between(from, 180)) await node.sync(built);
    await node.tidy();
    expect(node.chain.head).toMatchObject({ root: at(180).root, optimistic: false });
    await expectServes(node, between(Math.max(1, node.chain.history.earliestSlot), 180));
    expect(node.errors).toEqual([]);
  };

  it("gets past damage to any one state file, spare or derived file", async () => {
    const first = await synced(150);
    const { files } = first.medium.disk;
    const paths = [...files.keys()].filter((path) => !/^(history|manifest)/.test(path));
    const [savedFiles, savedRecords] = [new Map(files), new Map(first.medium.records.values)];
    expect(new Set(paths.map((path) => path.split("/")[0]))).toEqual(
      new Set(["states", "spares", "derived", "witness"]),
    );
    for (const [number, path] of paths.entries()) {
      const node = new TestNode(first.spec, first.genesisTime, first.overrides);
      node.clock.set(first.clock.now());
      for (const [name, bytes] of savedFiles) node.medium.disk.files.set(name, bytes);
      for (const [key, value] of savedRecords) node.medium.records.values.set(key, value);
      if (number % 3 === 0) node.medium.disk.files.delete(path);
      else damageFile(node.medium.disk, path, number % 3 === 1 ? "flip" : "cut");
      await node.crash();
      expect([path, node.chain.head.root, node.chain.finalized]).toEqual([path, at(150).root, first.chain.finalized]);
      await scrubAll(node);
      await node.tidy();
      node.findings = [];
      await scrubAll(node);
      expect([path, node.findings, node.errors]).toEqual([path, [], []]);
    }
  });

  it("replays at most an epoch after a crash, with the shufflings that were saved", async () => {
    const node = await synced(150);
    await node.crash();
    expect(await node.metric("cresset_replayed_blocks_total")).toBeLessThan(8);
    const { caches } = node.chain.parts.context;
    const [, shuffling] = caches.recentShufflings.find(([, { epoch }]) => epoch === 18);
    const saved = node.medium.disk.files.get(filesIn(node.medium.disk, "derived/shuffling-18")[0]);
    expect(toHex(saved.subarray(256, -4))).toBe(toHex(new Uint8Array(shuffling.shuffled.buffer)));
    expect([...caches.savedOrders.keys()].filter((key) => key.startsWith("18 "))).toEqual([]);
  });

  it.each(["whole", "gone"])(
    "rebuilds the index from the files, and takes up the recent blocks if they are %s",
    async (fate) => {
      const node = await synced(150, { archive: true });
      await node.medium.disk.append("index-damaged", new Uint8Array(0));
      if (fate === "gone") node.medium.records.values.clear();
      node.overrides.retention = {};
      await node.crash();
      expect([node.chain.head.slot, node.chain.finalized.epoch]).toEqual([fate === "gone" ? 128 : 150, 16]);
      await expectToGoOn(node, 128);
      expect(await servedRoots(node, 180)).toEqual(ROOTS.slice(0, 180));
    },
  );

  it("leaves to peers what neither the index nor the files have", async () => {
    const node = await synced(150, { allBlocks: true });
    const { disk } = node.medium;
    const [path] = filesIn(disk, "history");
    for (const [slot, part] of [
      [50, "block"],
      [60, "payload"],
    ]) {
      const { offset } = (await node.store.history.index.at(slot))[part];
      damageFile(disk, path, "flip", (offset + 20) / disk.files.get(path).length);
    }
    node.medium.records.values.clear();
    await node.crash();
    const { filler, losses } = node.chain;
    expect([filler.gaps, await losses.wanted(9)]).toMatchObject([
      [{ root: at(50).root, floor: 49, end: 51 }],
      [{ kind: "payload", slot: 60 }],
    ]);
    await filler.fill([at(49).block, at(50).block], [at(49).envelope, at(50).envelope]);
    await losses.restore([at(60).block], [at(60).envelope]);
    expect(node.chain.history.earliestSlot).toBe(0);
    await expectToGoOn(node, 128);
  });

  it("goes back to the genesis state if it must, and names the way out if no state is left", async () => {
    const node = await synced(150, { allBlocks: true });
    const { disk } = node.medium;
    const all = () => [...filesIn(disk, "states"), ...filesIn(disk, "spares")];
    for (const path of all().filter((each) => !each.includes("/0000000000-"))) damageFile(disk, path, "cut");
    await node.crash();
    expect(node.chain.head.root).toBe(at(150).root);
    await expectToGoOn(node, 150);
    for (const path of all()) damageFile(disk, path, "flip");
    await expect(node.crash()).rejects.toThrow(ChainLostError);
    await expect(node.crash()).rejects.toThrow("--checkpoint-sync-url");
  });
});

describe("damaged history", () => {
  it("is not served, and is taken back only as it was signed", async () => {
    const node = await TestNode.start(genesis, 0, { retention: { allBlocks: true } });
    for (const built of upTo(70)) await node.sync(built);
    const { history, losses } = node.chain;
    const { offset } = (await node.store.history.index.at(45)).block;
    const [path] = filesIn(node.medium.disk, "history");
    damageFile(node.medium.disk, path, "cut", offset / node.medium.disk.files.get(path).length);
    await expect(expectServes(node, upTo(70))).rejects.toThrow(DamagedDataError);
    await scrubAll(node);
    expect((await losses.wanted(99)).map(({ slot }) => slot)).toEqual([48, 47, 47, 46, 46, 45, 45]);

    const lost = between(40, 50);
    const [blocks, envelopes] = [lost.map(({ block }) => block), lost.map(({ envelope }) => envelope)];
    const forged = (message) => ({ ...message, signature: at(1).block.signature });
    expect(await losses.restore(blocks.map(forged), envelopes)).toMatchObject({ rule: "backfill_block_signature" });
    expect(await losses.restore(blocks, envelopes.map(forged))).toMatchObject({ rule: "backfill_payload_signature" });
    await expect(history.block(at(46).root)).rejects.toThrow(DamagedDataError);
    expect([(await losses.restore(blocks, envelopes)).kind, losses.count]).toEqual(["accept", 0]);
    await expectServes(node, upTo(70));
  });
});

it("a start reads no more of a database with ten times the history", async () => {
  const readsAtStart = async (slots) => {
    const anchor = build({ ...genesis, state: processSlots(genesis.state.clone(), 2048) }, 2048);
    const node = await TestNode.start(anchor, 2048, { ...TRUSTING, retention: { archive: true } });
    await node.sync(anchor, ...chainUpTo(anchor, 2090));
    for (let slot = 2047; slot >= 2048 - slots; slot--) {
      const id = madeUp(slot);
      await file(node.store, recordOf(id));
      await node.store.sidecars.put(id, [{ index: 0, bytes: Uint8Array.of(1) }]);
      if (slot % 8 === 0) await putState(node.store, id, Uint8Array.of(1));
    }
    const { disk, records } = node.medium;
    const reads = [
      vi.spyOn(disk, "read"),
      vi.spyOn(disk, "list"),
      vi.spyOn(records, "get"),
      vi.spyOn(records, "entries"),
    ];
    await node.crash();
    await node.chain.idle();
    return reads.map(({ mock }) =>
      mock.settledResults.reduce((total, { value }) => total + 1 + (Array.isArray(value) ? value.length : 0), 0),
    );
  };
  const short = await readsAtStart(200);
  expect(Math.min(...short)).toBeGreaterThan(0);
  expect(await readsAtStart(2000)).toEqual(short);
});
