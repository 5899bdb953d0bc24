import { sharedKzg, toHex } from "@cresset/crypto";
import { BlobPool, EmbeddedEngine, executionGenesis } from "@cresset/execution";
import { localSpec, versionedHashOf } from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { attributesAt, buildOn, filled, headAt } from "./building.ts";

const CHAIN = { genesisTime: 1000, genesisValidatorsRoot: filled(32, 9) };
const kzg = sharedKzg();
const pool = new BlobPool(kzg, 2);

async function built(fork, values = {}) {
  await pool.filled;
  const spec = localSpec({ preset: "minimal", fork, values });
  const engine = new EmbeddedEngine(spec, CHAIN, pool);
  const parent = executionGenesis(spec, CHAIN.genesisTime).blockHash;
  const { payloadId } = await engine.forkchoiceUpdated(fork, headAt(parent), attributesAt(1006));
  const { blobsBundle } = await engine.getPayload(fork, payloadId);
  const versionedHashes = blobsBundle.commitments.map(versionedHashOf);
  const request = { ...(await buildOn(spec, engine, fork, parent, attributesAt(1006))), versionedHashes };
  return { ...blobsBundle, engine, request, other: new EmbeddedEngine(spec, CHAIN) };
}

describe("an embedded engine with a blob pool", () => {
  it.each(["deneb", "electra", "fulu", "gloas"])("builds a payload of %s whose blobs are proven", async (fork) => {
    const { blobs, commitments, proofs, request, other } = await built(fork);
    expect(new Set(commitments.map(toHex)).size).toBe(2);
    expect((await other.newPayload(fork, request)).status).toBe("VALID");
    expect((await other.newPayload(fork, { ...request, versionedHashes: [] })).status).toBe("INVALID");
    if (fork === "deneb" || fork === "electra") {
      expect(await kzg.verifyBlobProofs(blobs, commitments, proofs)).toBe(true);
      return;
    }
    const cells = (await Promise.all(blobs.map((blob) => kzg.computeCells(blob)))).flat();
    const cellIndices = cells.map((_, position) => position % 128);
    const ofCells = cells.map((_, position) => commitments[position >> 7]);
    expect(await kzg.verifyCellProofs({ commitments: ofCells, cellIndices, cells, proofs })).toBe(true);
  });

  it("keeps to the limit of the payload's fork and epoch", async () => {
    const BLOB_SCHEDULE = [{ EPOCH: "1", MAX_BLOBS_PER_BLOCK: "1" }];
    expect((await built("fulu", { BLOB_SCHEDULE })).blobs.length).toBe(1);
    expect((await built("capella")).blobs.length).toBe(0);
  });

  it("gives its own blobs by hash, and no others", async () => {
    const { engine, other, request, blobs, proofs } = await built("fulu");
    const [unknown, second] = await engine.getBlobs("fulu", [filled(32, 1), request.versionedHashes[1]]);
    expect(unknown).toBeUndefined();
    expect(second.blob).toBe(blobs[1]);
    expect(second.proofs).toEqual(proofs.slice(128));
    expect(await other.getBlobs("fulu", request.versionedHashes)).toEqual([undefined, undefined]);
  });
});
