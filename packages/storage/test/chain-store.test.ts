import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { toHex } from "@cresset/crypto";
import { Batch, ChainStore, DamagedDataError, memoryMedium } from "@cresset/storage";
import { crc32c } from "@node-rs/crc32";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";

const CHAIN = {
  name: "north",
  genesisForkVersion: Uint8Array.of(1, 0, 0, 0),
  genesisValidatorsRoot: new Uint8Array(32).fill(7),
  genesisTime: 1000,
};
const at = (slot, fill = slot) => ({ slot, root: toHex(new Uint8Array(32).fill(fill)) });
const bytes = (...values) => Uint8Array.of(...values);

function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), "cresset-storage-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

async function usedFolder() {
  const folder = newFolder();
  const store = await ChainStore.open(folder, CHAIN);
  await store.commit(new Batch().putBlock(at(1), bytes(1)).putState(await store.writeState(at(8), bytes(8, 8, 8))));
  await store.close();
  return folder;
}

const stateFiles = (folder) => readdirSync(folder).filter((name) => name.startsWith("state-"));
const contentsOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .map((name) => [name, readFileSync(join(folder, name), "hex")]);

describe.each(["disk", "memory"])("a store on %s", (kind) => {
  function opener() {
    const [folder, medium] = [newFolder(), memoryMedium()];
    return () => (kind === "disk" ? ChainStore.open(folder, CHAIN) : ChainStore.openOn(medium, CHAIN));
  }

  it("keeps everything across a restart", async () => {
    const open = opener();
    const first = await open();
    const batch = new Batch().putBlock(at(256, 1), bytes(1)).putBlock(at(3), bytes(3)).putPayload(at(3).root, bytes(4));
    batch.putState(await first.writeState(at(8), bytes(8))).putForkChoice(bytes(5));
    void first.commit(batch.putMetadata("anchor", bytes(6)));
    void first.commit(new Batch().putMetadata("anchor", bytes(7)));
    await first.close();

    const store = await open();
    expect(await store.unfinalizedBlocks()).toEqual([at(3), at(256, 1)]);
    expect(await store.unfinalizedBlocks(4)).toEqual([at(256, 1)]);
    expect(await store.block(at(3).root)).toEqual(bytes(3));
    expect(await store.payload(at(3).root)).toEqual(bytes(4));
    expect(await store.payload(at(1).root)).toBeUndefined();
    expect(store.states()).toEqual([at(8)]);
    expect(await store.state(at(8))).toEqual(bytes(8));
    expect(await store.forkChoice()).toEqual(bytes(5));
    expect(await store.metadata("anchor")).toEqual(bytes(7));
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
    expect(await store.block(at(1).root)).toEqual(bytes(1));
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

  it.each([
    [(text) => text.replace('"format": 1', '"format": 2'), "has format 2, and this release reads up to 1"],
    [(text) => text.replace("1000", "1001"), "manifest.json is damaged (wrong checksum)"],
    [(text) => text.slice(0, 20), "manifest.json is damaged (it is not JSON)"],
    [() => "null", "manifest.json is damaged"],
  ])("is refused unchanged for its manifest (%#)", async (edit, message) => {
    const folder = await usedFolder();
    writeFileSync(join(folder, "manifest.json"), edit(readFileSync(join(folder, "manifest.json"), "utf8")));
    const before = contentsOf(folder);
    await expect(ChainStore.open(folder, CHAIN)).rejects.toThrow(message);
    expect(contentsOf(folder)).toEqual(before);
  });

  it("is refused when it has data but no manifest, or is a file", async () => {
    const folder = await usedFolder();
    const file = join(folder, "manifest.json");
    await expect(ChainStore.open(file, CHAIN)).rejects.toThrow(`${file}: this data folder cannot be opened`);
    rmSync(file);
    await expect(ChainStore.open(folder, CHAIN)).rejects.toThrow("manifest.json is damaged (it is missing)");
  });

  it("keeps only the state files that are in use, and files that are not ours", async () => {
    const folder = await usedFolder();
    const first = await ChainStore.open(folder, CHAIN);
    await first.commit(new Batch().putState(await first.writeState(at(8), bytes(1))));
    await first.commit(new Batch().putState(await first.writeState(at(16), bytes(2))).deleteState(at(8)));
    const inUse = stateFiles(folder);
    expect(inUse).toHaveLength(1);
    await first.writeState(at(24), bytes(3));
    await first.close();
    writeFileSync(join(folder, "state-32-0123456789abcdef.ssz.partial"), "cut off");
    writeFileSync(join(folder, "state-copy.ssz"), "the operator's");

    const store = await ChainStore.open(folder, CHAIN);
    expect(stateFiles(folder)).toEqual([...inUse, "state-copy.ssz"]);
    expect(store.states()).toEqual([at(16)]);
    await store.close();
  });

  it.each([
    [(path) => truncateSync(path, 2), "it has 2 bytes, not 3"],
    [(path) => writeFileSync(path, bytes(8, 9, 8)), "wrong checksum"],
    [(path) => rmSync(path), "it is missing"],
  ])("names a damaged state file (%#)", async (damage, problem) => {
    const folder = await usedFolder();
    const [name] = stateFiles(folder);
    damage(join(folder, name));
    const store = await ChainStore.open(folder, CHAIN);
    await expect(store.state(at(8))).rejects.toThrow(`the state file ${name} is damaged (${problem})`);
    await store.close();
  });
});

describe("records", () => {
  it("keep the layout of format 1", () => {
    const { slot, root } = at(258, 0xab);
    const batch = new Batch().putBlock({ slot, root }, bytes(9)).putPayload(root, bytes(9));
    batch.finalizeBlock({ slot, root }).deleteState({ slot, root }).putForkChoice(bytes(9));
    const [slotHex, rootHex] = ["0000000000000102", root.slice(2)];
    expect(batch.changes.map(({ key }) => toHex(key).slice(2))).toEqual([
      `01${rootHex}`,
      `03${slotHex}${rootHex}`,
      `02${rootHex}`,
      `03${slotHex}${rootHex}`,
      `04${slotHex}`,
      `05${slotHex}${rootHex}`,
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
      await expect(store.block(at(1).root)).rejects.toThrow(DamagedDataError);
    });
    await fc.assert(cases, { seed: 1 });
  });

  it("checksum a large state as one whole", async () => {
    const store = await ChainStore.openOn(memoryMedium(), CHAIN);
    const state = Buffer.alloc(9_000_000, "a large state");
    expect((await store.writeState(at(1), state)).checksum).toBe(crc32c(state));
  });

  it("stay as they were when a commit fails, and later commits go through", async () => {
    const medium = memoryMedium();
    const store = await ChainStore.openOn(medium, CHAIN);
    await store.commit(new Batch().putState(await store.writeState(at(8), bytes(8))));
    medium.records.write = () => {
      delete medium.records.write;
      return Promise.reject(new Error("no space left"));
    };
    await expect(store.commit(new Batch().deleteState(at(8)))).rejects.toThrow("no space left");
    expect(await store.state(at(8))).toEqual(bytes(8));
    await store.commit(new Batch().deleteState(at(8)));
    expect(await store.state(at(8))).toBeUndefined();
  });
});
