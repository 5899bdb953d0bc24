import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { KzgInputError, sharedKzg, toHex } from "@cresset/crypto";
import { blockRootOf, builtInNetwork, decodeSignedBlock, localSpec, networkFromFolder } from "@cresset/spec";
import {
  blobsFromColumns,
  blockRootOfSidecar,
  buildBlobSidecars,
  buildColumns,
  columnFrameOf,
  columnShapeFault,
  decodeSidecar,
  encodeSidecar,
  isBlobIncluded,
  isColumnIncluded,
  recoverColumns,
  verifyBlobProofs,
  verifyColumnProofs,
} from "@cresset/state-transition";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { hasSharedData, SHARED, unpackShared } from "../../../test-support/shared-data.ts";

const isPresent = hasSharedData("real sidecars");
const kzg = sharedKzg();
const { spec: mainnet } = builtInNetwork("mainnet");
const flipped = (bytes) => bytes.map((byte, offset) => (offset === bytes.length - 1 ? byte ^ 1 : byte));
const real = (name) => readFileSync(join(SHARED, "blocks/sidecars", name));

function recorded(chain, kind) {
  const folder = join(unpackShared(`chains/${chain}.tar.xz`), chain);
  const { spec } = networkFromFolder(folder);
  const blocks = readdirSync(join(folder, kind)).map((slot) => {
    const files = readdirSync(join(folder, kind, slot)).map((_, index) =>
      readFileSync(join(folder, kind, slot, `${index}.ssz`)),
    );
    const block = decodeSignedBlock(spec, readFileSync(join(folder, "blocks", `${slot}.ssz`)));
    return { slot: Number(slot), block, files, sidecars: files.map((each) => decodeSidecar(spec, Number(slot), each)) };
  });
  return { spec, blocks: blocks.sort((left, right) => left.slot - right.slot) };
}

function expectFiles(spec, sidecars, files) {
  expect(sidecars.length).toBe(files.length);
  const differing = files.filter((file, index) => !file.equals(encodeSidecar(spec, sidecars[index])));
  expect(differing.length).toBe(0);
}

describe.skipIf(!isPresent)("real sidecars", () => {
  const blobType = mainnet.types.deneb.BlobSidecar;

  it("of blobs verify, and do not once anything is changed", async () => {
    const single = blobType.deserialize(real("blob_sidecar_12035999_0.ssz"));
    const six = JSON.parse(real("blob_sidecars_1409759.json")).data.map((json) => blobType.fromJson(json));
    const sidecars = [single, ...six];
    expect(sidecars.map((each) => isBlobIncluded(mainnet, each))).toEqual(Array(7).fill(true));
    expect(await verifyBlobProofs(kzg, sidecars)).toEqual(Array(7).fill(true));
    expect(toHex(blockRootOfSidecar(mainnet, single))).toMatch(/^0x7b33c32ec327/);

    for (const index of [1n, 4096n, 2n ** 17n]) expect(isBlobIncluded(mainnet, { ...single, index })).toBe(false);
    expect(isBlobIncluded(mainnet, { ...single, kzgCommitment: six[0].kzgCommitment })).toBe(false);
    const [changed, noPoint] = [{ blob: flipped(single.blob) }, { kzgProof: new Uint8Array(48) }];
    const mixed = [{ ...single, ...changed }, six[0], { ...single, ...noPoint }];
    expect(await verifyBlobProofs(kzg, mixed)).toEqual([false, true, false]);
  });

  it("of a column verify, and do not once anything is changed", async () => {
    const column = mainnet.types.fulu.DataColumnSidecar.deserialize(real("data_column_sidecar_devnet_20_41.ssz"));
    const { kzgCommitments } = column;
    expect(isColumnIncluded(mainnet, column)).toBe(true);
    expect(isColumnIncluded(mainnet, { ...column, kzgCommitments: kzgCommitments.slice(1) })).toBe(false);
    const changes = [
      {},
      { index: column.index + 1n },
      { index: 2n ** 64n - 1n },
      { column: column.column.with(9, flipped(column.column[9])) },
      { column: column.column.with(0, new Uint8Array(2048).fill(255)) },
      { kzgProofs: column.kzgProofs.slice(1) },
    ];
    const verdicts = changes.map((change) => verifyColumnProofs(kzg, { ...column, ...change }, kzgCommitments));
    expect(await Promise.all(verdicts)).toEqual([true, false, false, false, false, false]);
  });

  it("of Lodestar are built again from their blobs, byte for byte", () => {
    const { spec, blocks } = recorded("lodestar-all-forks", "blob_sidecars");
    expect(new Set(blocks.map(({ slot }) => spec.forkAtSlot(slot)))).toEqual(new Set(["deneb", "electra"]));
    for (const { block, sidecars, files } of blocks) {
      const [blobs, proofs] = [sidecars.map((each) => each.blob), sidecars.map((each) => each.kzgProof)];
      expectFiles(spec, buildBlobSidecars(spec, block, blobs, proofs), files);
      expect(sidecars.every((each) => isBlobIncluded(spec, each))).toBe(true);
      expect(() => buildBlobSidecars(spec, block, blobs.slice(1), proofs)).toThrow(KzgInputError);
    }
  });
});

describe.skipIf(!isPresent)("Prysm's columns", () => {
  const { spec, blocks } = isPresent ? recorded("prysm-geth", "data_columns") : {};

  it("are all built byte for byte from the blobs in the first 64", async () => {
    expect(blocks.map(({ sidecars }) => sidecars[0].column.length)).toEqual([1, 3, 6, 2]);
    for (const { block, sidecars, files } of blocks) {
      const blobs = await blobsFromColumns(kzg, sidecars.slice(0, 64));
      const rows = await Promise.all(blobs.map((blob) => kzg.computeCellsAndProofs(blob)));
      const proofs = rows.flatMap((row) => row.proofs);
      expectFiles(spec, await buildColumns(kzg, columnFrameOf(spec, block), blobs, proofs), files);
      expectFiles(spec, await buildColumns(kzg, sidecars[77], blobs, proofs), files);
      await expect(buildColumns(kzg, sidecars[0], blobs, proofs.slice(1))).rejects.toThrow(KzgInputError);
    }
  });

  it("are rebuilt from any half, in any order", async () => {
    const all = [...Array(128).keys()];
    const drawn = fc.sample(fc.shuffledSubarray(all, { minLength: 64, maxLength: 64 }), { seed: 5, numRuns: 4 });
    const fixed = [all.slice(0, 64), all.slice(64), all.filter((index) => index % 2 === 1)];
    const trials = [...drawn.map((half, at) => [blocks[at], half]), ...fixed.map((half) => [blocks[0], half])];
    for (const [{ sidecars, files }, indices] of trials) {
      const half = indices.map((index) => sidecars[index]);
      expectFiles(spec, await recoverColumns(kzg, half), files);
    }
  });

  it("give a chosen blob back from the second half, but nothing from less than half", async () => {
    const { sidecars } = blocks[1];
    const [blob] = await blobsFromColumns(kzg, sidecars.slice(64), [2]);
    expect(await kzg.blobToCommitment(blob)).toEqual(new Uint8Array(sidecars[0].kzgCommitments[2]));
    await expect(blobsFromColumns(kzg, sidecars, [3])).rejects.toThrow("no blob 3");
    await expect(recoverColumns(kzg, [...sidecars.slice(0, 63), sidecars[0]])).rejects.toThrow("there are 63");
  });

  it("have a shape whose every fault is named", () => {
    const column = blocks[1].sidecars[5];
    const faultOf = (change, commitments = column.kzgCommitments) =>
      columnShapeFault(spec, { ...column, ...change }, commitments);
    expect(faultOf({})).toBeUndefined();
    expect(faultOf({ index: 128n })).toBe("there is no column 128");
    expect(faultOf({ column: [], kzgProofs: [] }, [])).toBe("its block has no blobs");
    expect(faultOf({}, Array(100).fill(column.kzgCommitments[0]))).toMatch(/100 commitments, and the limit/);
    expect(faultOf({ column: column.column.slice(1) })).toBe("it has 2 cells for 3 blobs");
    expect(faultOf({ kzgProofs: [] })).toBe("it has 0 proofs for 3 cells");
  });

  it("take the form of Gloas under a Gloas block", async () => {
    const gloas = localSpec({ preset: "minimal", fork: "gloas" });
    const block = gloas.types.gloas.SignedBeaconBlock.defaultValue();
    block.message.slot = 9n;
    const { sidecars } = blocks[0];
    const proofs = sidecars.map((each) => each.kzgProofs[0]);
    const columns = await buildColumns(kzg, columnFrameOf(gloas, block), await blobsFromColumns(kzg, sidecars), proofs);
    const decoded = decodeSidecar(gloas, 9, encodeSidecar(gloas, columns[100]));
    expect(decoded).toMatchObject({ index: 100n, slot: 9n, beaconBlockRoot: blockRootOf(gloas, block.message) });
    expect(columnShapeFault(gloas, decoded, sidecars[0].kzgCommitments)).toBeUndefined();
    expect(await verifyColumnProofs(kzg, decoded, sidecars[0].kzgCommitments)).toBe(true);
    const files = columns.map((each) => Buffer.from(encodeSidecar(gloas, each)));
    expectFiles(gloas, await recoverColumns(kzg, columns.slice(40, 104)), files);
  });
});
