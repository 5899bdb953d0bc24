import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { toHex } from "@cresset/crypto";
import { Batch, ChainStore, DamagedIndexError, memoryMedium, purgeStore } from "@cresset/storage";
import { crc32c } from "@node-rs/crc32";
import { ClassicLevel } from "classic-level";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { FailingMedium } from "./failing-medium.ts";
import { at, bytes, CHAIN, contentsOf, file, newFolder, putState, readState, recordOf } from "./folders.ts";

const whole = (...values) => ({ bytes: bytes(...values), isSlim: false });

async function usedFolder() {
  const folder = newFolder();
  const store = await ChainStore.open(folder, CHAIN);
  await store.commit(new Batch().putBlock(at(1), bytes(1)).putJson("anchor", {}));
  await store.close();
  return folder;
}

describe.each(["disk", "memory"])("a store on %s", (kind) => {
  function opener() {
    const [folder, medium] = [newFolder(), memoryMedium()];
    return () => (kind === "disk" ? ChainStore.open(folder, CHAIN) : ChainStore.openOn(medium, CHAIN));
  }

  it("keeps everything across a restart", async () => {
    const open = opener();
    const first = await open();
    const batch = new Batch().putBlock(at(256, 1), bytes(1)).putBlock(at(3), bytes(3)).putPayload(at(3).root, bytes(4));
    batch.putForkChoice(bytes(5));
    await putState(first, at(8), bytes(8));
    void first.commit(batch.putMetadata("note", bytes(6)));
    void first.commit(new Batch().putMetadata("note", bytes(7)));
    await first.close();

    const store = await open();
    expect(await store.unfinalizedBlocks()).toEqual([at(3), at(256, 1)]);
    expect(await store.unfinalizedBlocks(4)).toEqual([at(256, 1)]);
    expect(await store.block(at(3).root)).toEqual(whole(3));
    expect(await store.payload(at(3).root)).toEqual(whole(4));
    expect(await store.payload(at(1).root)).toBeUndefined();
    expect(await readState(store, at(8))).toEqual([bytes(8)]);
    expect(await store.forkChoice()).toEqual(bytes(5));
    expect(await store.metadata("note")).toEqual(bytes(7));
    await store.close();
  });

  it("indexes finalized blocks by slot and drops abandoned ones", async () => {
    const store = await opener()();
    const batch = new Batch();
    for (const block of [at(0), at(2), at(2, 9), at(300, 3), at(301, 4)]) batch.putBlock(block, bytes(1));
    await store.commit(batch.putPayload(at(9).root, bytes(2)));
    await store.commit(
      new Batch().finalizeBlock(at(0)).finalizeBlock(at(2)).finalizeBlock(at(300, 3)).deleteBlock(at(2, 9)),
    );
    expect(await store.unfinalizedBlocks()).toEqual([at(301, 4)]);
    expect([await store.block(at(9).root), await store.payload(at(9).root)]).toEqual([undefined, undefined]);
    expect(await store.canonicalBlocks(0, 300)).toEqual([at(0), at(2)]);
    expect(await store.canonicalBlocks(1, Infinity)).toEqual([at(2), at(300, 3)]);
    expect(await store.canonicalBlocks(-5, 2 ** 70, 1)).toEqual([at(0)]);
    expect(await store.canonicalBlocks(5, 2)).toEqual([]);
    expect([await store.canonicalRoot(1), await store.canonicalRoot(2)]).toEqual([undefined, at(2).root]);
    expect(await store.latestCanonicalBlock(299)).toEqual(at(2));
    await store.close();
  });
});

describe("a data folder", () => {
  it("is refused to a second node", async () => {
    const folder = await usedFolder();
    const store = await ChainStore.open(folder, CHAIN);
    await expect(ChainStore.open(folder, CHAIN)).rejects.toThrow(`${folder}: another node is using this data folder`);
    expect(await store.block(at(1).root)).toEqual(whole(1));
    await store.close();
  });

  it.each([
    [{ genesisForkVersion: bytes(2, 0, 0, 0) }, "genesis fork version"],
    [{ genesisValidatorsRoot: new Uint8Array(32) }, "genesis validators root"],
    [{ genesisTime: 1001 }, "genesis time"],
  ])("is refused to another chain, and stays as it was (%#)", async (difference, words) => {
    const folder = await usedFolder();
    const before = contentsOf(folder);
    const opening = ChainStore.open(folder, { ...CHAIN, name: "south", ...difference });
    await expect(opening).rejects.toThrow(new RegExp(`"north" with ${words} .*, not "south"`));
    expect(contentsOf(folder)).toEqual(before);
  });

  it("belongs to no chain until its first commit, and learns the genesis later", async () => {
    const folder = newFolder();
    await (await ChainStore.open(folder, { ...CHAIN, genesisForkVersion: bytes(9, 9, 9, 9) })).close();
    const unknownGenesis = { name: "north", genesisForkVersion: CHAIN.genesisForkVersion };
    const first = await ChainStore.open(folder, unknownGenesis);
    await first.commit(new Batch());
    first.tieTo(CHAIN);
    await first.commit(new Batch());
    await first.close();
    const store = await ChainStore.open(folder, unknownGenesis);
    expect(() => store.tieTo({ ...CHAIN, genesisTime: 5 })).toThrow("genesis time 1000");
    await store.close();
  });

  it("is refused unchanged if it has a newer format, even for a purge", async () => {
    const folder = await usedFolder();
    const manifest = join(folder, "manifest.json");
    writeFileSync(manifest, readFileSync(manifest, "utf8").replace('"format": 2', '"format": 3'));
    const before = contentsOf(folder);
    await expect(ChainStore.open(folder, CHAIN)).rejects.toThrow("has format 3, and this release reads up to 2");
    await expect(purgeStore(folder)).rejects.toThrow("has format 3");
    expect(contentsOf(folder)).toEqual(before);
  });

  it.each([
    [(path, text) => writeFileSync(path, text.replace("1000", "1001")), "wrong checksum"],
    [(path, text) => writeFileSync(path, text.slice(0, 20)), "it is not JSON"],
    [(path) => writeFileSync(path, "null"), "it names no format or no chain"],
    [(path) => rmSync(path), "it is missing"],
  ])("gets a damaged manifest back from its copy, and is refused without one (%#)", async (damage, problem) => {
    const folder = await usedFolder();
    const manifest = join(folder, "manifest.json");
    const text = readFileSync(manifest, "utf8");
    damage(manifest, text);
    await expect(ChainStore.open(folder, { ...CHAIN, genesisTime: 1001 })).rejects.toThrow("genesis time 1000");
    const store = await ChainStore.open(folder, CHAIN);
    await store.commit();
    await store.close();
    expect(readFileSync(manifest, "utf8")).toBe(text);

    damage(manifest, text);
    rmSync(join(folder, "witness"));
    await expect(ChainStore.open(folder, CHAIN)).rejects.toThrow(
      new RegExp(`manifest.json is damaged .${problem}.*--purge-db`),
    );
  });

  it("is refused if it is a file", async () => {
    const path = join(await usedFolder(), "manifest.json");
    await expect(ChainStore.open(path, CHAIN)).rejects.toThrow(`${path}: this data folder cannot be opened`);
  });

  it("loses to a purge only what is its own, and nothing while a node has it", async () => {
    const folder = await usedFolder();
    const store = await ChainStore.open(folder, CHAIN);
    await file(store, recordOf(at(3)));
    await putState(store, at(8), bytes(8));
    mkdirSync(join(folder, "validators"));
    await expect(purgeStore(folder)).rejects.toThrow("another node is using");
    await store.close();
    await purgeStore(folder);
    expect(readdirSync(folder).sort()).toEqual(["lock", "validators"]);
    await (await ChainStore.open(folder, { ...CHAIN, genesisTime: 5 })).close();
  });
});

describe("records", () => {
  it("are synced by LevelDB before a commit resolves", async () => {
    const store = await ChainStore.open(newFolder(), CHAIN);
    const batch = vi.spyOn(ClassicLevel.prototype, "batch");
    onTestFinished(() => batch.mockRestore());
    await store.commit(new Batch().putBlock(at(1), bytes(1)));
    await store.close();
    expect(new Set(batch.mock.calls.map(([, options]) => options.sync))).toEqual(new Set([true]));
  });

  it("keep their documented layout", () => {
    const { slot, root } = at(258);
    const batch = new Batch().putBlock({ slot, root }, bytes(9)).putPayload(root, bytes(9));
    batch.finalizeBlock({ slot, root }).putState({ slot, root }).putForkChoice(bytes(9));
    const [slotHex, rootHex] = ["0000000000000102", root.slice(2)];
    expect(batch.changes.map(({ key }) => toHex(key).slice(2))).toEqual([
      `01${rootHex}`,
      `03${slotHex}${rootHex}`,
      `02${rootHex}`,
      `03${slotHex}${rootHex}`,
      `07${slotHex}${rootHex}`,
      `04${slotHex}`,
      `0b${slotHex}${rootHex}`,
      `06${Buffer.from("fork-choice").toString("hex")}`,
    ]);
    const { key, value } = batch.changes[0];
    expect([value[0], Buffer.from(value).readUInt32LE(1)]).toEqual([9, crc32c(bytes(...key, 9))]);
  });

  it("show any flipped bit or cut as damage", async () => {
    const cases = fc.asyncProperty(fc.uint8Array(), fc.nat(), fc.boolean(), async (block, position, cut) => {
      const medium = memoryMedium();
      const store = await ChainStore.openOn(medium, CHAIN);
      const batch = new Batch().putBlock(at(1), block);
      await store.commit(batch);
      const { key, value } = batch.changes[0];
      if (!cut) value[position % value.length] ^= 1 << (position % 8);
      await medium.records.write([{ key, value: cut ? value.slice(0, position % value.length) : value }]);
      await expect(store.block(at(1).root)).rejects.toThrow(DamagedIndexError);
    });
    await fc.assert(cases, { seed: 1 });
  });

  it("stay as they were when the disk is full, and later commits go through", async () => {
    const medium = new FailingMedium();
    const store = await ChainStore.openOn(medium, CHAIN);
    await putState(store, at(8), bytes(8));
    medium.isFull = true;
    await expect(store.states.remove([at(8)])).rejects.toThrow("the disk is full");
    await expect(putState(store, at(16), bytes(1))).rejects.toThrow("the disk is full");
    await expect(file(store, recordOf(at(3)))).rejects.toThrow("the disk is full");
    expect([await readState(store, at(8)), store.disk.trouble.isFull]).toEqual([[bytes(8)], true]);
    medium.isFull = false;
    await store.states.remove([at(8)]);
    expect([await store.states.between(), await medium.disk.size("states")]).toEqual([[], undefined]);
  });
});
