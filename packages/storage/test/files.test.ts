import { Batch, ChainStore, DamagedDataError, memoryMedium } from "@cresset/storage";
import { describe, expect, it } from "vitest";
import { damageFile, filesIn } from "./failing-medium.ts";
import { at, bytes, CHAIN, file, noise, putState, readState, recordOf, scrubAll } from "./folders.ts";

async function open(options = {}) {
  const [medium, findings] = [memoryMedium(), []];
  const reopen = (more) => ChainStore.openOn(medium, CHAIN, { onFinding: ({ kind }) => findings.push(kind), ...more });
  return { store: await reopen(options), disk: medium.disk, findings, reopen };
}

/** Each byte changed in turn, and each length that the file could be cut to. */
function* everyDamage(good) {
  for (const offset of good.keys()) yield* [good.with(offset, good[offset] ^ 1), good.slice(0, offset)];
}

describe("the history files", () => {
  it("never serve a damaged record, set it aside, and take it again", async () => {
    const { store, disk, reopen } = await open();
    const record = recordOf(at(5));
    await file(store, record);
    const [path] = filesIn(disk, "history");
    const good = disk.files.get(path);
    for (const damaged of everyDamage(good)) {
      disk.files.set(path, damaged);
      await expect(store.block(record.root)).rejects.toThrow(DamagedDataError);
    }
    expect(filesIn(disk, "damaged")).toEqual(["damaged/00000001-block-5"]);
    await store.close();

    const again = await reopen();
    expect([again.damage.listLosses(), await again.slotOfBlock(record.root)]).toEqual([
      [{ kind: "block", ...at(5) }],
      5,
    ]);
    await file(again, record);
    expect([(await again.block(record.root)).bytes, again.damage.lossCount]).toEqual([record.bytes, 0]);
  });

  it("lose their dead records to a rewrite, under a reader's hands", async () => {
    const { store, disk, findings } = await open();
    const records = [1, 2, 3].flatMap((slot) => [recordOf(at(slot)), recordOf(at(slot), "payload")]);
    await file(store, ...records, records[0]);
    await file(store, recordOf(at(2), "void", bytes()));
    const stale = await store.history.index.at(3);
    expect(await store.history.waste(0, 0)).toBeGreaterThan(600);
    await store.history.rewrite(0);
    expect([filesIn(disk, "history"), await store.history.waste(0, 1)]).toEqual([["history/0000000000-1.blocks"], 0]);
    expect((await store.history.read(stale, "payload")).bytes).toEqual(records[5].bytes);
    expect([await store.canonicalBlocks(0, 9), await store.block(at(2).root), findings]).toEqual([
      [at(1), at(3)],
      undefined,
      [],
    ]);
  });

  it("go with their last slot", async () => {
    const { store, disk } = await open();
    const blocks = [1000, 1023, 1024, 2050].map((slot) => at(slot));
    await file(store, ...blocks.map((block) => recordOf(block)));
    await store.history.dropOldest(blocks.slice(0, 1), 1023, new Batch());
    expect(filesIn(disk, "history")).toHaveLength(3);
    await store.history.dropOldest(blocks.slice(1, 3), 2047, new Batch());
    expect(filesIn(disk, "history")).toEqual(["history/0000001024-0.blocks", "history/0000002048-0.blocks"]);
    expect([await store.canonicalBlocks(0, 9999), await store.slotOfBlock(at(1024).root)]).toEqual([
      [at(2050)],
      undefined,
    ]);
  });
});

describe("a state's file", () => {
  const frames = [noise(1, 40), noise(2, 9)];

  it("is replaced by its spare after any damage", async () => {
    const { store, disk, findings } = await open();
    await store.states.keepSpares([await putState(store, at(8), ...frames)]);
    const [path] = filesIn(disk, "states");
    const good = disk.files.get(path);
    for (const damaged of everyDamage(good)) {
      disk.files.set(path, damaged);
      expect(await readState(store, at(8))).toEqual(frames);
      expect(disk.files.get(path)).toEqual(good);
    }
    expect([findings.length, filesIn(disk, "damaged").length]).toEqual([2 * good.length, 64]);
  });

  it("is given up if its spare is damaged too, or if it is another's", async () => {
    const { store, disk, findings } = await open();
    await store.states.keepSpares([await putState(store, at(8), ...frames)]);
    for (const slot of [16, 24]) await putState(store, at(slot), ...frames);
    const [first, second, third] = filesIn(disk, "states");
    for (const path of [first, ...filesIn(disk, "spares")]) damageFile(disk, path, "flip");
    disk.files.set(second, disk.files.get(third));
    for (const slot of [8, 16]) await expect(readState(store, at(slot))).rejects.toThrow(DamagedDataError);
    expect([await store.states.between(), findings]).toMatchObject([[at(24)], ["state", "state"]]);
  });

  it("can have frames larger than one read", async () => {
    const { store } = await open();
    const large = [Buffer.alloc(3_000_000, "a"), Buffer.alloc(700_000, "bc"), Buffer.alloc(700_000, "def")];
    await putState(store, at(8), ...large);
    expect(Buffer.concat(await readState(store, at(8))).equals(Buffer.concat(large))).toBe(true);
  });
});

describe("the scrub", () => {
  async function damagedStore() {
    const opened = await open();
    const { store, disk } = opened;
    await file(store, recordOf(at(1)), recordOf(at(2000), "payload"));
    await store.sidecars.put(at(1), [{ index: 3, bytes: noise(3, 99) }]);
    await store.states.keepSpares([await putState(store, at(0), noise(0, 999))]);
    await putState(store, at(8), noise(8, 999));
    await store.derived.write("keys", noise(9, 99));
    const [whole, ...others] = filesIn(disk, "states");
    disk.files.set(whole.replace("0000000000-", "0000000001-"), bytes(1));
    await scrubAll(store);
    expect([opened.findings, filesIn(disk, "states").length]).toEqual([[], 2]);
    const paths = ["history", "sidecars", "spares", "derived"].flatMap((folder) => filesIn(disk, folder));
    for (const path of [...others, ...paths]) damageFile(disk, path, "flip", 0.9);
    return opened;
  }
  const kinds = ["derived", "spare", "state", "block", "payload", "sidecar"];

  it("finds damage of every kind, once", async () => {
    const { store, findings } = await damagedStore();
    await scrubAll(store);
    await scrubAll(store);
    expect(findings).toEqual(kinds);
  });

  it("changes no file of a store that is only looked at", async () => {
    const { disk, findings, reopen } = await damagedStore();
    const before = new Map(disk.files);
    const store = await reopen({ onlyLooks: true });
    await scrubAll(store);
    await store.close();
    expect([findings.toSorted(), disk.files]).toEqual([kinds.toSorted(), before]);
  });
});
