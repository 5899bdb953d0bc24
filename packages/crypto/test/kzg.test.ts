import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fromHex, Kzg, KzgInputError, toHex } from "@cresset/crypto";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";

const isPresent = hasSharedData("the KZG vectors");
const listed = ({ cells, proofs }) => [cells, proofs];

const FUNCTIONS = {
  blob_to_kzg_commitment: (kzg, { blob }) => kzg.blobToCommitment(blob),
  compute_blob_kzg_proof: (kzg, { blob, commitment }) => kzg.computeBlobProof(blob, commitment),
  verify_blob_kzg_proof: (kzg, { blob, commitment, proof }) => kzg.verifyBlobProofs([blob], [commitment], [proof]),
  verify_blob_kzg_proof_batch: (kzg, { blobs, commitments, proofs }) =>
    kzg.verifyBlobProofs(blobs, commitments, proofs),
  compute_cells: (kzg, { blob }) => kzg.computeCells(blob),
  compute_cells_and_kzg_proofs: (kzg, { blob }) => kzg.computeCellsAndProofs(blob).then(listed),
  recover_cells_and_kzg_proofs: (kzg, input) => kzg.recoverCellsAndProofs(input.cell_indices, input.cells).then(listed),
  verify_cell_kzg_proof_batch: (kzg, input) => kzg.verifyCellProofs({ ...input, cellIndices: input.cell_indices }),
};
/** Point proofs are the execution layer's, and the challenges are steps inside the libraries. */
const NOT_OFFERED = [
  "compute_challenge",
  "compute_kzg_proof",
  "compute_verify_cell_kzg_proof_batch_challenge",
  "verify_kzg_proof",
];

function bytesIn(value) {
  if (Array.isArray(value)) return value.map(bytesIn);
  return typeof value === "string" ? fromHex(value) : value;
}

function hexIn(value) {
  if (Array.isArray(value)) return value.map(hexIn);
  return value instanceof Uint8Array ? toHex(value) : value;
}

function casesOf(name) {
  const folder = join(unpackShared("suites/kzg.tar.xz"), "kzg", name, "kzg-mainnet");
  return readdirSync(folder).map((title) => {
    const { input, output } = parse(readFileSync(join(folder, title, "data.yaml"), "utf8"));
    const entries = Object.entries(input).map(([key, value]) => [key, bytesIn(value)]);
    return { title, input: Object.fromEntries(entries), output };
  });
}

function nullIfMalformed(error) {
  if (error instanceof KzgInputError) return null;
  throw error;
}

/** It is optional for users, and required wherever a skip is forbidden. */
function hasCKzg() {
  try {
    return Boolean(createRequire(import.meta.url)("c-kzg"));
  } catch (error) {
    if (process.env.REQUIRE_SHARED_DATA) throw error;
    console.warn("Skipping c-kzg: it did not build here");
    return false;
  }
}

const libraries = hasCKzg() ? ["c-kzg", "node-eth-kzg"] : ["node-eth-kzg"];
const kzgs = libraries.map((name) => new Kzg({ libraries: [name], threads: 1 }));

describe.skipIf(!isPresent)(`the KZG vectors, on ${libraries.join(" and ")}`, () => {
  it("leave out only the functions that we do not offer", async () => {
    const found = readdirSync(join(unpackShared("suites/kzg.tar.xz"), "kzg"));
    expect(found.sort()).toEqual([...Object.keys(FUNCTIONS), ...NOT_OFFERED].sort());
    expect(await Promise.all(kzgs.map((kzg) => kzg.load()))).toEqual(libraries);
  });

  // All cases of a function are asked at once, so true, false and malformed cell claims meet in the same batches.
  it.each(Object.keys(FUNCTIONS))("%s", async (name) => {
    const cases = casesOf(name);
    expect(cases.length).toBeGreaterThan(8);
    const checks = kzgs.flatMap((kzg, position) =>
      cases.map(async ({ title, input, output }) => {
        const result = await FUNCTIONS[name](kzg, input).catch(nullIfMalformed);
        expect(hexIn(result), `${title} on ${libraries[position]}`).toEqual(output);
      }),
    );
    await Promise.all(checks);
  });

  it("keep a false claim from hiding behind true ones, or from spoiling them", async () => {
    const { input } = casesOf("verify_cell_kzg_proof_batch").find(
      (each) => each.output === true && new Set(each.input.proofs.map(toHex)).size === 128,
    );
    const claimAt = (cell, proof) => ({
      commitments: [input.commitments[cell]],
      cellIndices: [input.cell_indices[cell]],
      cells: [input.cells[cell]],
      proofs: [input.proofs[proof]],
    });
    const truths = Array.from({ length: 100 }, (_, cell) => cell !== 40 && cell !== 41);
    const claims = truths.map((isTrue, cell) => claimAt(cell, isTrue ? cell : cell ^ 1));
    for (const kzg of kzgs) expect(await Promise.all(claims.map((each) => kzg.verifyCellProofs(each)))).toEqual(truths);
  });
});

describe("the choice of a KZG library", () => {
  it("passes over one that does not load", async () => {
    expect(await new Kzg({ libraries: ["absent", "node-eth-kzg"], threads: 1 }).load()).toBe("node-eth-kzg");
  });

  it("says what to do if none loads, and does not blame the input", async () => {
    const kzg = new Kzg({ libraries: ["absent"], threads: 1 });
    const error = await kzg.computeCells(new Uint8Array(131_072)).catch((thrown) => thrown);
    expect(error).not.toBeInstanceOf(KzgInputError);
    expect(error.message).toMatch(/No KZG library loads.*absent.*C\+\+ compiler/);
  });

  it("lets a process exit in the middle of a call", () => {
    const program = ["scripts/run.mjs", "packages/crypto/test/exit-during-kzg.ts"];
    expect(execFileSync(process.execPath, program, { encoding: "utf8" })).toBe("exiting\n");
  });
});
