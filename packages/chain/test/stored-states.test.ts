import { toHex } from "@cresset/crypto";
import { localSpec } from "@cresset/spec";
import { defaultState, encodeDiff, imageOf } from "@cresset/state";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { expect, it } from "vitest";
import { encodeContents } from "../../state/src/diff/contents.ts";
import { at, CHAIN } from "../../storage/test/folders.ts";
import { TOP_LAYER } from "../src/states/layers.ts";
import { StateLost } from "../src/states/state-errors.ts";
import { StoredStates } from "../src/states/stored-states.ts";

const spec = localSpec({ preset: "minimal", fork: "fulu" });
const state = defaultState(spec, "fulu");
const image = imageOf(state);
const huge = { name: "balances", kind: "numbers", byteLength: 2 ** 40, elementBytes: 8, pageBytes: 4096, dropped: 0 };

async function stored(frames, stateRoot = toHex(state.root())) {
  const store = await ChainStore.openOn(memoryMedium(), CHAIN);
  await store.states.write({ ...at(8), stateRoot, layer: TOP_LAYER }, frames);
  return new StoredStates({ spec, store, caches: new SharedCaches() });
}

it("a sound state loads", async () => {
  expect((await (await stored(encodeDiff(image))).load(at(8))).root()).toEqual(state.root());
});

it.each([
  ["is no diff", () => stored([Uint8Array.of(1, 2, 3)])],
  ["claims a terabyte", () => stored([encodeContents({ fork: "fulu", lanes: [huge] })])],
  ["lacks a field", () => stored(encodeDiff({ ...image, lanes: new Map([...image.lanes].slice(1)) }))],
  ["gives another root", () => stored(encodeDiff(image), at(1).root)],
])("a state whose checksums hold, but which %s, is given up like any damaged one", async (_, make) => {
  const states = await make();
  await expect(states.load(at(8))).rejects.toThrow(StateLost);
  expect(await states.lineage(at(8))).toBeUndefined();
});
