import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { findCases } from "../src/find-cases.ts";
import { runCase } from "../src/runners.ts";

const root = mkdtempSync(join(tmpdir(), "cresset-cases-"));
afterAll(() => rmSync(root, { recursive: true }));

function addCase(tree, name, files = { "pre.ssz_snappy": "", "meta.yaml": "" }) {
  const folder = join(root, tree, name);
  mkdirSync(folder, { recursive: true });
  for (const [file, contents] of Object.entries(files)) writeFileSync(join(folder, file), contents);
  return folder;
}

const namesUnder = (folder) =>
  findCases(folder).map((path) => [path.preset, path.fork, path.runner, path.handler, path.suite, path.name].join("/"));

describe("finding cases", () => {
  const NAME = "minimal/fulu/sanity/slots/pyspec_tests/one";

  it("names a case alike from every level of the tree, and above it", () => {
    addCase("levels/tests", NAME);
    const parts = `levels/tests/${NAME}`.split("/");
    for (let depth = 1; depth <= parts.length; depth++)
      expect(namesUnder(join(root, ...parts.slice(0, depth)))).toEqual([NAME]);
  });

  it("counts each case once, despite links, loops and files that are no case", () => {
    const other = "minimal/fulu/sanity/slots/pyspec_tests/two";
    for (const name of [NAME, other]) addCase("links/tests", name);
    addCase("links", "tests", { "manifest.yaml": "" });
    addCase("links", "notes", { "README.md": "" });
    addCase("links/.cache", NAME);
    symlinkSync(join(root, "links/tests"), join(root, "links/twin"));
    symlinkSync(join(root, "links"), join(root, "links/tests/minimal/loop"));
    expect(namesUnder(join(root, "links"))).toEqual([NAME, other]);
  });
});

describe("running a case", () => {
  const outcomeOf = (name, files) => runCase(findCases(addCase("run", name, files))[0]);

  it.each([
    ["huge/fulu/sanity/slots", "unknown preset huge"],
    ["minimal/fuloo/sanity/slots", "unknown fork fuloo"],
    ["minimal/fulu/novelty/slots", "unknown runner novelty"],
    ["minimal/fulu/constructor/slots", "unknown runner constructor"],
    ...[
      "bls",
      "epoch_processing",
      "fast_confirmation",
      "finality",
      "fork",
      "fork_choice",
      "genesis",
      "light_client",
      "merkle_proof",
      "operations",
      "random",
      "rewards",
      "sanity",
      "shuffling",
      "ssz_static",
      "sync",
      "transition",
    ].flatMap((runner) => ["novelty", "constructor"].map((handler) => [`minimal/fulu/${runner}/${handler}`, handler])),
  ])("fails for %s", async (name, reason) => {
    expect(await outcomeOf(`${name}/suite/case`)).toEqual({
      kind: "failed",
      reason: expect.stringMatching(new RegExp(`^.*${reason}`)),
    });
  });

  it("skips Heze by name", async () => {
    expect(await outcomeOf("minimal/heze/sanity/slots/suite/case")).toEqual({
      kind: "skipped",
      reason: "heze: it comes after Gloas",
    });
  });

  it("passes a right answer and fails a wrong one", async () => {
    const files = (mapping) => ({ "mapping.yaml": `seed: '0x${"00".repeat(32)}'\ncount: 1\nmapping: [${mapping}]\n` });
    expect((await outcomeOf("minimal/phase0/shuffling/core/shuffle/right", files(0))).kind).toBe("passed");
    expect((await outcomeOf("minimal/phase0/shuffling/core/shuffle/wrong", files(1))).kind).toBe("failed");
  });

  it("fails an invalid block's case if its files are unreadable, rather than counting that as the refusal", async () => {
    expect((await outcomeOf("minimal/fulu/operations/attestation/suite/broken")).kind).toBe("failed");
  });
});
