import * as library from "@chainsafe/swap-or-not-shuffle";
import { sha256 } from "@cresset/crypto";
import { expect, test } from "vitest";
import { shuffleList, unshuffleList } from "../src/index.ts";

// 70,000 needs a bucket number of two bytes; 17 million, of three.
test.each([
  [7, 90],
  [1023, 90],
  [1025, 90],
  [70_000, 90],
  [17_000_000, 1],
  [9, 90],
])("%i items in %i rounds are shuffled as the library shuffles them", (length, rounds) => {
  const items = new Uint32Array(length).map((_, index) => index * 3);
  const seed = sha256(Buffer.from(`seed ${length}`));
  const shuffled = unshuffleList(items, seed, rounds);
  expect(Buffer.from(shuffled.buffer).equals(Buffer.from(library.unshuffleList(items, seed, rounds).buffer))).toBe(
    true,
  );
  expect(Buffer.from(shuffleList(shuffled, seed, rounds).buffer).equals(Buffer.from(items.buffer))).toBe(true);
});
