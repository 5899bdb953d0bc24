import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { decompress } from "@chainsafe/snappy-wasm";
import { Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { builtInNetwork, decodeSignedBlock, networkFromFolder } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { ChainStore } from "@cresset/storage";
import { describe, expect, it, onTestFinished } from "vitest";
import { hasSharedData, SHARED, unpackShared } from "../../../test-support/shared-data.ts";
import { newFolder } from "../../storage/test/folders.ts";
import { recordedRoots, servedRoots } from "./support/stored-chain.ts";
import { StoringEngine, TestNode } from "./support/test-node.ts";

const availability = { isAvailable: async () => true };

function recorded(name) {
  const unpacked = unpackShared(`chains/${name}.tar.xz`);
  const folder = readdirSync(unpacked).includes(name) ? join(unpacked, name) : unpacked;
  const { spec } = networkFromFolder(folder);
  const read = (file) => readFileSync(join(folder, file));
  const roots = JSON.parse(read("roots.json")).filter(({ slot }) => slot > 0);
  const blocks = roots.map(({ slot }) => ({ block: decodeSignedBlock(spec, read(`blocks/${slot}.ssz`)) }));
  return { spec, read, roots, blocks, state: decodeState(spec, read("genesis.ssz")) };
}

function recordedEras({ types }, { historicalRoots, historicalSummaries }) {
  return [
    ...historicalRoots,
    ...[...historicalSummaries].map((each) => types.capella.HistoricalSummary.hashTreeRoot(each)),
  ];
}

describe.skipIf(!hasSharedData("the chain on recorded data"))("recorded chains", () => {
  it.each([
    ["lodestar-all-forks", 24],
    ["prysm-geth", 2],
  ])("follows %s to its head and finality, through a crash and a restart", async (name, finalizedEpoch) => {
    const { spec, roots, blocks, state } = recorded(name);
    const last = roots.at(-1);
    const node = await TestNode.start({ state }, last.slot, { availability });
    await node.sync(...blocks.slice(0, 77));
    await node.crash();
    expect(node.chain.head.root).toBe(roots[76].block_root);
    await node.sync(...blocks.slice(77, 110));
    await node.restart();
    await node.sync(...blocks.slice(110));

    const { chain } = node;
    expect(chain.head).toMatchObject({ root: last.block_root, optimistic: false });
    expect(toHex(chain.head.state.root())).toBe(last.state_root);
    expect(chain.finalized.epoch).toBe(finalizedEpoch);
    expect(chain.forkChoice.blocks[0].root).toBe(chain.finalized.root);

    const served = [];
    for await (const { root, bytes } of chain.history.blocksByRange(1, 1024)) {
      served.push([root, Number(decodeSignedBlock(spec, bytes).message.slot)]);
    }
    expect(served).toEqual(roots.map(({ block_root, slot }) => [block_root, slot]));
    for (const { slot, state_root, block_root } of [roots[3], roots[60], roots.at(-20), roots.at(-2)]) {
      const found = await chain.stateHistory.bySlot(slot);
      expect([toHex(found.state.root()), found.blockRoot]).toEqual([state_root, block_root]);
    }
    expect((await chain.stateHistory.byRoot(roots.at(-50).state_root)).state.slot).toBe(roots.at(-50).slot);
    expect(node.errors).toEqual([]);
  });

  it.each(["lodestar-all-forks", "prysm-geth"])(
    "as an archive, serves the state that %s records for every slot",
    async (name) => {
      const { roots, blocks, state, read, spec } = recorded(name);
      const node = await TestNode.start({ state }, roots.at(-1).slot, {
        availability,
        engine: new StoringEngine(),
        retention: { archive: true },
      });
      const states = [];
      node.chain.events.on("block", (event) => states.push(event));
      for (const block of blocks) await node.sync(block);
      await (await node.restart()).tidy();
      const expected = recordedRoots(states);
      expect(roots.slice(0, -1).map(({ slot }) => expected[slot])).toEqual(
        roots.slice(0, -1).map((each) => each.state_root),
      );
      expect(await servedRoots(node, roots.at(-1).slot)).toEqual(expected);
      for (const { slot, block_root } of roots) {
        expect(toHex(await node.chain.history.blockBytes(block_root))).toBe(toHex(read(`blocks/${slot}.ssz`)));
      }

      const folder = newFolder();
      for (let era = 0; era <= node.chain.eras.lastFinal; era++) {
        const root = [state.genesisValidatorsRoot, ...recordedEras(spec, node.chain.head.state)][era];
        expect(await node.chain.eras.export(era, folder)).toContain(`-0000${era}-${toHex(root).slice(2, 10)}.era`);
      }
    },
  );

  it("starts from a finalized checkpoint of another client", async () => {
    const { spec, read, roots, blocks } = recorded("prysm-geth");
    const anchor = {
      state: decodeState(spec, read("finalized_state.ssz")),
      block: decodeSignedBlock(spec, read("finalized_block.ssz")),
    };
    const node = await TestNode.start(anchor, 140, { availability });
    await node.sync(...blocks.filter(({ block }) => block.message.slot > anchor.block.message.slot));
    expect(node.chain.head.root).toBe(roots.at(-1).block_root);
  });

  it("does not import a block whose blobs nobody has shown us", async () => {
    const { blocks, state } = recorded("prysm-geth");
    const node = await TestNode.start({ state }, 140);
    await node.sync(...blocks.filter(({ block }) => block.message.slot < 62n));
    const { block } = blocks.find((each) => each.block.message.slot === 62n);
    expect(await node.chain.importBlock(block, "sync")).toMatchObject({ kind: "wait", until: { kind: "data" } });
  });

  describe("the merge block", () => {
    async function beforeMerge(overrides) {
      const { blocks, state } = recorded("lodestar-all-forks");
      const at = blocks.findIndex(({ block }) => block.message.body.executionPayload?.blockHash.some(Boolean));
      const node = await TestNode.start({ state }, 0, overrides);
      await node.sync(...blocks.slice(0, at));
      await node.setSlot(Number(blocks[at + 1].block.message.slot));
      return { node, merge: blocks[at], next: blocks[at + 1] };
    }

    it("needs an engine, though the blocks before it do not", async () => {
      const { node, merge } = await beforeMerge({ engine: undefined });
      expect(await node.chain.importBlock(merge.block, "sync")).toMatchObject({ rule: "engine_missing" });
    });

    it("is not imported unverified while it is recent", async () => {
      const { node, merge } = await beforeMerge();
      node.engine.fallback = "SYNCING";
      expect(await node.chain.importBlock(merge.block, "sync")).toMatchObject({ rule: "merge_unverified" });
    });

    it("is given up if its terminal block proves wrong once the engine has caught up", async () => {
      const { node, merge, next } = await beforeMerge({ safeSlotsToImportOptimistically: 1 });
      const before = node.chain.head.root;
      node.engine.fallback = "SYNCING";
      await node.sync(merge);
      expect(node.chain.head.optimistic).toBe(true);

      const { parentHash } = merge.block.message.body.executionPayload;
      const totalDifficulty = node.spec.config.TERMINAL_TOTAL_DIFFICULTY;
      const grandparent = new Uint8Array(32).fill(1);
      node.engine.powBlocks.set(toHex(parentHash), { parentHash: grandparent, totalDifficulty });
      node.engine.powBlocks.set(toHex(grandparent), { totalDifficulty });
      node.engine.fallback = "VALID";
      expect(await node.chain.importBlock(next.block, "sync")).toMatchObject({ rule: "merge_ancestor_invalid" });
      expect(node.chain.head).toMatchObject({ root: before, optimistic: false });
    });
  });

  it("makes the next real Sepolia block its optimistic head, months behind the clock, and keeps it on disk", async () => {
    const { spec } = builtInNetwork("sepolia");
    const read = (file) => readFileSync(join(SHARED, "chains/sepolia-fulu-9552074", file));
    const [expected] = JSON.parse(read("meta.json")).blocks;
    const state = decodeState(spec, decompress(read("pre.ssz_snappy")));
    const [anchorBlock, block] = ["anchor_block", "blocks_0"].map((name) =>
      decodeSignedBlock(spec, decompress(read(`${name}.ssz_snappy`))),
    );
    const folder = mkdtempSync(join(tmpdir(), "cresset-chain-"));
    const node = new TestNode(spec, Number(state.genesisTime));
    const open = async () => {
      const identity = { name: "sepolia", genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
      node.overrides.store = await ChainStore.open(folder, identity);
      return node.options();
    };
    const close = () => node.chain.close().then(() => node.overrides.store.close());
    onTestFinished(() => close().then(() => rmSync(folder, { recursive: true })));
    const now = state.slot + 2_000_000;
    node.clock.set(node.timeOf(now));
    node.engine.fallback = "SYNCING";
    node.watch(await Chain.start(await open(), { state, block: anchorBlock }));

    const { checked, imported } = node.chain.receiveBlock(block, "api");
    expect([(await checked).kind, (await imported).kind]).toEqual(["accept", "accept"]);
    await node.setSlot(now + 1, 11_000);
    await expect(node.chain.stateAt(expected.block_root, now)).rejects.toMatchObject({ reason: "too_far" });
    expect(await node.chain.stateHistory.bySlot(now)).toBeUndefined();
    expect(node.chain.advertisedFinality.root).toBe(toHex(state.finalizedCheckpoint.root));

    for (const _ of ["before", "after"]) {
      expect(node.chain.head).toMatchObject({ root: expected.block_root, optimistic: true });
      expect(toHex(node.chain.head.state.root())).toBe(expected.post_state_root);
      expect(await node.registry.metrics()).toContain("beacon_head_slot 9552075");
      await close();
      node.watch(await Chain.resume(await open()));
    }
    expect(node.errors).toEqual([]);
  });
});
