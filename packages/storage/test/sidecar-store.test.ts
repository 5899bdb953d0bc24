import { appendFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { concatBytes, toHex } from "@cresset/crypto";
import { ChainStore, DamagedDataError, memoryMedium } from "@cresset/storage";
import { crc32c } from "@node-rs/crc32";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { FailingMedium, seeded } from "./failing-medium.ts";

const CHAIN = { name: "north", genesisForkVersion: Uint8Array.of(1, 0, 0, 0) };
const at = (slot, branch = 0) => ({ slot, root: `0x${(slot * 2 + branch).toString(16).padStart(64, "0")}` });
const piece = ({ slot }, index) => ({ index, bytes: new Uint8Array(3 + (index % 5)).fill(slot + index) });
const piecesOf = (block, indices) => indices.map((index) => piece(block, index));
const put = (store, block, ...indices) => store.sidecars.put(block, piecesOf(block, indices));

async function onDisk() {
  const folder = mkdtempSync(join(tmpdir(), "cresset-sidecars-"));
  let store = await ChainStore.open(folder, CHAIN);
  onTestFinished(() => store.close().then(() => rmSync(folder, { recursive: true })));
  const restart = async () => {
    await store.close();
    store = await ChainStore.open(folder, CHAIN);
    return store;
  };
  return { store, restart, files: join(folder, "sidecars"), file: join(folder, "sidecars", "0000000032.sidecars") };
}

describe("the sidecar store", () => {
  it("keeps each block's sidecars across a restart, the puts under way included", async () => {
    const { store, restart } = await onDisk();
    await put(store, at(33), 127, 4);
    void Promise.all([put(store, at(33), 4, 0), put(store, at(33, 1), 9), put(store, at(1), 4), put(store, at(33), 7)]);
    const { sidecars } = await restart();
    expect(await sidecars.indices(at(33).root)).toEqual([0, 4, 7, 127]);
    expect(await sidecars.read(at(33).root, [127, 9, 0])).toEqual(piecesOf(at(33), [127, 0]));
    expect(await sidecars.read(at(33, 1).root)).toEqual(piecesOf(at(33), [9]));
    expect(await sidecars.get(at(1).root, 4)).toEqual(piece(at(1), 4).bytes);
    expect(await sidecars.get(at(2).root, 4)).toBeUndefined();
  });

  it("writes the documented record, once", async () => {
    const { store, file } = await onDisk();
    const sidecars = [{ index: 258, bytes: Uint8Array.of(7, 8) }];
    await store.sidecars.put(at(33), [...sidecars, ...sidecars]);
    await store.sidecars.put(at(33), sidecars);
    const header = Buffer.from(`53434152${"210000000000"}0201${at(33).root.slice(2)}02000000`, "hex");
    const checksum = Buffer.alloc(4);
    checksum.writeUInt32LE(crc32c(concatBytes([header, sidecars[0].bytes])));
    expect(toHex(readFileSync(file))).toBe(toHex(concatBytes([header, checksum, sidecars[0].bytes])));
  });

  it("notices any changed byte, a cut end and a lost file, and names the file", async () => {
    const { store, file } = await onDisk();
    await put(store, at(33), 1);
    const good = readFileSync(file);
    for (const offset of good.keys()) {
      for (const damaged of [good.with(offset, good[offset] ^ 1), good.subarray(0, offset)]) {
        writeFileSync(file, damaged);
        await expect(store.sidecars.get(at(33).root, 1)).rejects.toThrow(DamagedDataError);
      }
    }
    rmSync(file);
    await expect(store.sidecars.get(at(33).root, 1)).rejects.toThrow(/0000000032.sidecars.*missing/);
    // Another block's record, with a true checksum, now lies where the lost one did.
    await put(store, at(33, 1), 1);
    await expect(store.sidecars.get(at(33).root, 1)).rejects.toThrow(DamagedDataError);
    expect(store.damage.listLosses()).toEqual([{ kind: "sidecar", ...at(33), index: 1 }]);
    await put(store, at(33), 1);
    expect([await store.sidecars.read(at(33).root), store.damage.lossCount]).toEqual([piecesOf(at(33), [1]), 0]);
  });

  it("appends after a torn record", async () => {
    const { store, restart, file } = await onDisk();
    await put(store, at(33), 1);
    appendFileSync(file, readFileSync(file).subarray(0, 20));
    const again = await restart();
    await put(again, at(33), 2);
    expect(await again.sidecars.read(at(33).root)).toEqual(piecesOf(at(33), [1, 2]));
  });

  it("prunes exactly the slots before the limit, and removes a file with its last slot", async () => {
    const { store, files } = await onDisk();
    const blocks = Array.from({ length: 200 }, (_, slot) => [at(slot), at(slot, 1)]).flat();
    await Promise.all(blocks.map((block) => put(store, block, 3)));
    writeFileSync(join(files, "notes.txt"), "");
    await store.sidecars.pruneBefore(191);
    for (const block of blocks) {
      expect(await store.sidecars.read(block.root)).toEqual(block.slot < 191 ? [] : [piece(block, 3)]);
    }
    expect(readdirSync(files).sort()).toEqual(["0000000160.sidecars", "0000000192.sidecars", "notes.txt"]);
    await store.sidecars.pruneBefore(192);
    expect(readdirSync(files).sort()).toEqual(["0000000192.sidecars", "notes.txt"]);
  });

  it("takes a read that pruning overtakes for no damage", async () => {
    const medium = memoryMedium();
    const store = await ChainStore.openOn(medium, CHAIN);
    await put(store, at(1), 1);
    const read = medium.disk.read.bind(medium.disk);
    medium.disk.read = (...parameters) => store.sidecars.pruneBefore(32).then(() => read(...parameters));
    expect(await store.sidecars.read(at(1).root)).toEqual([]);
  });

  it("loses nothing that it confirmed, and points to nothing torn, whichever write a power cut ends", async () => {
    const step = fc.record({ slot: fc.nat(100), indices: fc.uniqueArray(fc.nat(6)), prunes: fc.nat(5) });
    const history = fc.asyncProperty(fc.array(step, { maxLength: 8 }), fc.nat(), async (steps, seed) => {
      const [medium, random, images] = [new FailingMedium(), seeded(seed), []];
      let confirmed = [];
      medium.onWrite = () => images.push({ image: medium.afterPowerCut(random), confirmed });
      const first = await ChainStore.openOn(medium, CHAIN);
      for (const { slot, indices, prunes } of steps) {
        if (prunes === 0) confirmed = confirmed.filter((each) => each.slot >= slot);
        await (prunes === 0 ? first.sidecars.pruneBefore(slot) : put(first, at(slot), ...indices));
        if (prunes !== 0) confirmed = [...confirmed, { slot, indices }];
      }
      medium.onWrite();
      for (const { image, confirmed } of images) {
        const store = await ChainStore.openOn(image, CHAIN);
        for (const { slot } of steps) {
          const held = await store.sidecars.indices(at(slot).root);
          expect(await store.sidecars.read(at(slot).root)).toEqual(piecesOf(at(slot), held));
          const owed = confirmed.filter((each) => each.slot === slot).flatMap((each) => each.indices);
          expect(held).toEqual(expect.arrayContaining(owed));
        }
      }
    });
    await fc.assert(history, { seed: 5, numRuns: 100 });
  });
});
