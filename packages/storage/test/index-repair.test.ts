import { cpSync, existsSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Batch, ChainStore, DamagedIndexError } from "@cresset/storage";
import { describe, expect, it } from "vitest";
import { seeded } from "./failing-medium.ts";
import { at, bytes, CHAIN, file, newFolder, noise, putState, readState, recordOf, scrubAll } from "./folders.ts";

const FILED = [1, 2, 3, 1500, 1501].flatMap((slot) => [recordOf(at(slot)), recordOf(at(slot), "payload")]);
const RECENT = [1502, 1503, 1504].map((slot) => ({ ...at(slot), bytes: noise(slot, 20_000) }));

/** LevelDB has a table with the older half, and a log with the rest. */
async function usedFolder() {
  const folder = newFolder();
  const first = await ChainStore.open(folder, CHAIN);
  await first.commit(new Batch().putJson("anchor", "here").putJson("note", "kept").putForkChoice(bytes(1)));
  await file(first, recordOf(at(2, "rival")), recordOf(at(4)), recordOf(at(4), "void", bytes()), ...FILED.slice(0, 6));
  await first.sidecars.put(at(3), [{ index: 9, bytes: noise(9, 500) }]);
  await first.commit(new Batch().delete(Uint8Array.of(4, 0, 0, 0, 0, 0, 0, 0, 4)));
  await first.close();
  const store = await ChainStore.open(folder, CHAIN);
  await file(store, ...FILED.slice(6));
  await putState(store, at(1500), noise(0, 100));
  for (const block of RECENT) await store.commit(new Batch().putBlock(block, block.bytes));
  await store.records.witness();
  await store.close();
  return folder;
}

async function expectAllFinalData(store) {
  expect(await store.canonicalBlocks(0, 9999)).toEqual([1, 2, 3, 1500, 1501].map((slot) => at(slot)));
  for (const { kind, root, bytes } of FILED) expect((await store[kind](root)).bytes).toEqual(bytes);
  expect(await store.sidecars.get(at(3).root, 9)).toEqual(noise(9, 500));
  expect([await readState(store, at(1500)), await store.json("anchor")]).toEqual([[noise(0, 100)], "here"]);
  await scrubAll(store);
}

const inLevel = (folder, pattern) =>
  join(
    folder,
    "db",
    readdirSync(join(folder, "db")).find((name) => pattern.test(name)),
  );

function flip(path, position) {
  const content = readFileSync(path);
  writeFileSync(path, content.with(position % content.length, content[position % content.length] ^ 4));
}

describe("a damaged LevelDB", () => {
  it("is noticed and rebuilt, wherever a byte is changed or a file is cut", async () => {
    const [original, random] = [await usedFolder(), seeded(8)];
    let rebuilds = 0;
    for (let round = 0; round < 60; round++) {
      const folder = newFolder();
      cpSync(original, folder, { recursive: true });
      const path = inLevel(folder, [/\.ldb$/, /\.log$/, /^MANIFEST/, /^CURRENT/][round % 4]);
      const position = random(readFileSync(path).length);
      if (random(2) === 0) flip(path, position);
      else truncateSync(path, position);
      const store = await ChainStore.open(folder, CHAIN);
      await expectAllFinalData(store);
      if ((await store.forkChoice()) === undefined) rebuilds++;
      else expect(await store.unfinalizedBlocks()).toHaveLength(RECENT.length);
      await store.close();
    }
    expect(rebuilds).toBeGreaterThan(55);
  });

  it("is set aside, and gives up what is still whole in it", async () => {
    const folder = await usedFolder();
    flip(inLevel(folder, /^MANIFEST/), 10);
    await expect(ChainStore.open(folder, CHAIN, { onlyLooks: true })).rejects.toThrow(DamagedIndexError);
    expect(existsSync(join(folder, "damaged"))).toBe(false);
    const store = await ChainStore.open(folder, CHAIN);
    expect(await store.json("note")).toBe("kept");
    for (const { root, bytes } of RECENT) expect(new Uint8Array((await store.block(root)).bytes)).toEqual(bytes);
    expect(readdirSync(join(folder, "damaged"))).toEqual(["index"]);
    await store.close();
  });

  it("is made anew if it is gone, past a torn record and a damaged header in the files", async () => {
    const folder = await usedFolder();
    const path = join(folder, "history", "0000000000-0.blocks");
    const content = readFileSync(path);
    writeFileSync(path, Buffer.concat([content.subarray(0, 100), content]));
    flip(path, 120);
    rmSync(join(folder, "db"), { recursive: true });
    const store = await ChainStore.open(folder, CHAIN);
    await expectAllFinalData(store);
    await store.close();
  });

  it("is not taken for one whose last write a crash has torn", async () => {
    const folder = await usedFolder();
    const first = await ChainStore.open(folder, CHAIN);
    await first.commit(new Batch().putBlock(at(1505), noise(1, 100_000)));
    await first.close();
    const log = inLevel(folder, /\.log$/);
    writeFileSync(log, readFileSync(log).fill(0, 4096, 8192).subarray(0, 90_000));
    writeFileSync(join(folder, "db", "000099.log"), "");
    const store = await ChainStore.open(folder, CHAIN);
    expect([(await store.forkChoice()).length, (await store.unfinalizedBlocks()).length]).toEqual([1, RECENT.length]);
    await store.close();
  });

  it("is found by the scrub while it is open, and rebuilt at the next start", async () => {
    const folder = await usedFolder();
    const findings = [];
    const first = await ChainStore.open(folder, CHAIN, { onFinding: ({ kind }) => findings.push(kind) });
    const table = inLevel(folder, /\.ldb$/);
    const good = readFileSync(table);
    writeFileSync(table, good.with(9, good[9] ^ 1), { flag: "r+" });
    await expect(scrubAll(first)).rejects.toThrow(DamagedIndexError);
    await first.close();
    writeFileSync(table, good);
    const store = await ChainStore.open(folder, CHAIN);
    expect([findings, await store.forkChoice()]).toEqual([["index"], undefined]);
    await expectAllFinalData(store);
    await store.close();
  });
});

it("a state's file that is gone comes back from its spare, and is not taken for a failing disk", async () => {
  const folder = await usedFolder();
  const store = await ChainStore.open(folder, CHAIN);
  await store.states.keepSpares(await store.states.between());
  rmSync(join(folder, "states"), { recursive: true });
  expect([await readState(store, at(1500)), store.disk.trouble]).toEqual([[noise(0, 100)], undefined]);
  await store.close();
});
