import { expect, test } from "vitest";
import { importProblems } from "../import-rules.ts";

const check = (source) => importProblems("packages/state/src/columns/pages.ts", source, ["@chainsafe/ssz"]);

test.each(["@cresset/spec", "../errors.ts", "node:fs", "@chainsafe/ssz"])("state may import %s", (specifier) => {
  expect(check(`import { a } from "${specifier}";`)).toEqual([]);
});

test.each([
  ['import type { A } from "@cresset/chain";', "chain is not in a row below state"],
  ['export * from "@cresset/api";', "api is not in a row below state"],
  ['await import("@cresset/spec/src/spec.ts");', "only through its index"],
  ['import "../../../spec/src/spec.ts";', "outside this package"],
  ['import { a } from "left-pad";', "not among the dependencies"],
])("%s is refused", (source, problem) => {
  expect(check(source)).toEqual([expect.stringContaining(problem)]);
});
