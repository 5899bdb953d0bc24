import { ByteListType, ListCompositeType } from "@chainsafe/ssz";
import { toHex } from "@cresset/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { TransactionsType } from "../src/bellatrix/transactions.ts";

test("transactions hashed together have the root that the SSZ library gives them", () => {
  const [ours, plain] = [
    new TransactionsType(2 ** 30, 2 ** 20),
    new ListCompositeType(new ByteListType(2 ** 30), 2 ** 20),
  ];
  const transactions = fc.array(fc.uint8Array({ maxLength: 700, size: "max" }), { maxLength: 9 });
  const edges = [0, 1, 32, 33, 64, 65, 128, 4097].map((length) => new Uint8Array(length).fill(7));
  fc.assert(
    fc.property(transactions, (list) => {
      expect(toHex(ours.hashTreeRoot(list))).toBe(toHex(plain.hashTreeRoot(list)));
    }),
    { seed: 1, examples: [[[]], [edges]] },
  );
});
