import assert from "node:assert/strict";
import { fromHex } from "@cresset/crypto";
import { shuffledIndices, shuffleList, unshuffleList } from "@cresset/state-transition";
import { type Runner, runnerOf } from "../vector-case.ts";

export const shuffling: Runner = runnerOf({
  core: (vector) => {
    const data = vector.yaml<{ seed: string; count: string; mapping: string[] }>("mapping");
    const [seed, rounds] = [fromHex(data.seed), vector.spec.preset.SHUFFLE_ROUND_COUNT];
    const identity = Uint32Array.from({ length: Number(data.count) }, (_, index) => index);
    const mapping = Uint32Array.from(data.mapping, Number);
    assert.deepEqual(unshuffleList(identity, seed, rounds), mapping);
    assert.deepEqual(shuffleList(mapping, seed, rounds), identity);
    assert.deepEqual(identity.map(shuffledIndices(identity.length, seed, rounds)), mapping);
  },
});
