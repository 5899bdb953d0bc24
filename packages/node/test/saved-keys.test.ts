import { interopSecretKey, KeyTable, toHex } from "@cresset/crypto";
import { localSpec } from "@cresset/spec";
import { defaultState } from "@cresset/state";
import { cachesOf, storeKeys } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { expect, it } from "vitest";
import { damageFile } from "../../storage/test/failing-medium.ts";
import { CHAIN } from "../../storage/test/folders.ts";
import { SavedKeys } from "../src/storage/saved-keys.ts";

const spec = localSpec({ preset: "minimal", fork: "fulu" });
const KEYS = Array.from({ length: 7 }, (_, index) => interopSecretKey(index).publicKey);
const USED = Uint32Array.of(0, 9, 600, 16_383, 16_384, 16_999);
const running = new AbortController().signal;

/** Each has a key table of its own. */
function registry(count = 17_000, keyOf = (index) => KEYS[index % 7]) {
  const state = defaultState(spec, "fulu");
  const blank = spec.types.phase0.Validator.defaultValue();
  for (let index = 0; index < count; index++) state.validators.push({ ...blank, pubkey: keyOf(index) });
  return state;
}

async function saved() {
  const [medium, state] = [memoryMedium(), registry()];
  const store = await ChainStore.openOn(medium, CHAIN);
  storeKeys(state, USED);
  for (const index of USED) cachesOf(state).keyTable.uncompressed(index);
  const keys = new SavedKeys(store, running);
  await keys.save(state);
  return {
    disk: medium.disk,
    save: () => keys.save(state),
    restore: (into) => new SavedKeys(store, running).restore(into),
  };
}

it("gives back the decompressed keys, also to a registry that has grown", async () => {
  const [{ restore }, state, fresh] = [await saved(), registry(17_100), new KeyTable()];
  expect(await restore(state)).toBe(USED.length);
  for (const index of USED) {
    fresh.store(index, KEYS[index % 7]);
    expect(cachesOf(state).keyTable.secondHalf(index)).toBeDefined();
    expect(toHex(cachesOf(state).keyTable.uncompressed(index))).toBe(toHex(fresh.uncompressed(index)));
  }
});

it("uses no file that was made from other keys, or from more", async () => {
  const { restore } = await saved();
  expect(await restore(registry(17_000, (index) => KEYS[(index === 700 ? 1 : index) % 7]))).toBe(2);
  expect(await restore(registry(16_900))).toBe(4);
});

it.each(["flip", "cut", "delete"])("does without a damaged file (%s), and writes it again", async (how) => {
  const { disk, save, restore } = await saved();
  if (how === "delete") disk.files.delete("derived/keys-0");
  else damageFile(disk, "derived/keys-0", how, 0.99);
  expect(await restore(registry())).toBe(2);
  await save();
  expect(await restore(registry())).toBe(USED.length);
});
