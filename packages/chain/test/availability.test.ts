import { Readable } from "node:stream";
import { fromHex, sharedKzg, toHex } from "@cresset/crypto";
import { encodeSidecar } from "@cresset/state-transition";
import { describe, expect, it, vi } from "vitest";
import { Gatherings } from "../src/availability/gatherings.ts";
import { blobPool, blobScene } from "./support/blob-scene.ts";
import { accepted } from "./support/local-network.ts";

vi.setConfig({ testTimeout: 120_000 });

const from = (origin, sidecars) => sidecars.map((sidecar) => ({ sidecar, origin }));
const indicesOf = (sidecars) => sidecars.map(({ index }) => Number(index));
const withSwappedProofs = (sidecar, other) =>
  "blob" in sidecar ? { ...sidecar, kzgProof: other.kzgProof } : { ...sidecar, kzgProofs: other.kzgProofs };

function permutations(items) {
  if (items.length === 0) return [[]];
  return items.flatMap((item, at) => permutations(items.toSpliced(at, 1)).map((rest) => [item, ...rest]));
}

it.each(["fulu", "gloas"])("under %s, the check of each column's proofs is timed", async (fork) => {
  const { node, required, gossip, bringBlockAndPayload } = await blobScene(fork);
  await bringBlockAndPayload();
  for (const sidecar of required.slice(0, 2)) accepted(await gossip(sidecar));
  expect(await node.registry.metrics()).toMatch(/^beacon_kzg_verification_data_column_batch_seconds_count 2$/m);
});

describe.each(["electra", "fulu", "gloas"])("under %s", (fork) => {
  it("withheld data keeps the import back until its last piece has come", async () => {
    const { node, root, claim, required, missing, gossip, bringBlockAndPayload, isImported } = await blobScene(fork);
    const newPayload = vi.spyOn(node.engine, "newPayload");
    expect(await bringBlockAndPayload()).toEqual({ kind: "wait", until: { kind: "data", root } });
    expect(node.chain.forkChoice.get(root) !== undefined).toBe(fork === "gloas");
    for (const sidecar of required.slice(1)) accepted(await gossip(sidecar));
    expect(missing).toEqual([]);

    await node.moveTo(1, node.spec.config.SLOT_DURATION_MS / 2);
    expect(missing).toEqual([{ kind: "data", root, origin: "peer" }]);
    expect(await node.chain.sidecars.needed(node.chain.sidecars.claim(root))).toEqual(indicesOf(required.slice(0, 1)));
    expect([await isImported(), await node.chain.isDataAvailable(root)]).toEqual([false, false]);

    await node.chain.sidecars.receive(claim, from("peer", required.slice(0, 1)), "sync");
    expect([await isImported(), await node.chain.isDataAvailable(root)]).toEqual([true, true]);
    expect(newPayload).toHaveBeenCalledOnce();
    expect(node.warnings).toEqual([]);
  });

  const steps = ["block", "first piece", "other pieces", ...(fork === "gloas" ? ["payload"] : [])];
  it.each(permutations(steps).map((order) => [order]))("%j ends in an import, and no sooner", async (order) => {
    const { node, block, payload, claim, required, isImported } = await blobScene(fork);
    const actions = {
      block: () => node.chain.importBlock(block, "gossip"),
      payload: () => node.chain.importPayload(payload, "gossip"),
      "first piece": () => node.chain.sidecars.receive(claim, from("peer", required.slice(0, 1)), "sync"),
      "other pieces": () => node.chain.sidecars.receive(claim, from("peer", required.slice(1)), "sync"),
    };
    for (const step of order) {
      expect(await isImported()).toBe(false);
      await actions[step]();
    }
    expect(await isImported()).toBe(true);
  });

  it("our custody is stored with the import, served after a restart, and pruned after retention", async () => {
    const values = { MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS: "1", MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS: "1" };
    const { spec, node, root, claim, sidecars, required, bringBlockAndPayload } = await blobScene(fork, { values });
    await node.chain.sidecars.receive(claim, from("peer", required), "sync");
    accepted(await bringBlockAndPayload());
    await node.restart();
    const [kind, kept] = fork === "electra" ? ["blob", [0, 1]] : ["column", node.chain.custody.columns];
    const expected = kept.map((index) => ({ root, slot: 1, index, bytes: encodeSidecar(spec, sidecars[index]) }));
    const plain = (items) =>
      Readable.from(items)
        .map((each) => ({ ...each, bytes: toHex(each.bytes) }))
        .toArray();
    expect(await plain(node.chain.sidecars.bytesByRange(0, 8, kind))).toEqual(await plain(expected));
    expect(await plain(node.chain.sidecars.bytesByRoot(root, indicesOf(sidecars)))).toEqual(await plain(expected));

    await node.moveTo(spec.startSlot(2) - 1);
    expect(await node.chain.sidecars.held(root)).toEqual(kept);
    await node.moveTo(spec.startSlot(2));
    expect(await node.chain.sidecars.held(root)).toEqual([]);
  });

  it.each(["sync", "backfill"])("a failed batch from %s names its sender, and loses nothing else", async (source) => {
    const { node, root, claim, sidecars } = await blobScene(fork);
    const [good, bad] = (fork === "electra" ? [0, 1] : node.chain.custody.columns).map((index) => sidecars[index]);
    const otherSlot = bad.signedBlockHeader
      ? { signedBlockHeader: { ...bad.signedBlockHeader, message: { ...bad.signedBlockHeader.message, slot: 2n } } }
      : { slot: 2n };
    const deliveries = [
      ...from("honest", [good]),
      ...from("liar", [withSwappedProofs(bad, good)]),
      ...from("stray", [{ ...bad, ...otherSlot }]),
    ];
    const expected = { liar: "sidecar_kzg_proof", stray: "sidecar_other_block" };
    if (fork !== "gloas") {
      const signedBlockHeader = { ...bad.signedBlockHeader, signature: node.sign(0, "RANDAO", 1, fromHex(root)) };
      deliveries.push({ sidecar: { ...bad, signedBlockHeader }, origin: "forger" });
      expected.forger = source === "sync" ? "sidecar_signature" : "sidecar_signature_differs";
      const proof = fork === "electra" ? "kzgCommitmentInclusionProof" : "kzgCommitmentsInclusionProof";
      deliveries.push({ sidecar: { ...bad, [proof]: bad[proof].toReversed() }, origin: "outsider" });
      expected.outsider = "sidecar_inclusion_proof";
    }
    const { faults } = await node.chain.sidecars.receive(claim, deliveries, source);
    expect(Object.fromEntries(faults.map(({ origin, rule }) => [origin, rule]))).toEqual(expected);
    if (source === "backfill") return expect(await node.chain.sidecars.held(root)).toEqual([Number(good.index)]);
    const needed = await node.chain.sidecars.needed(claim);
    expect([needed.includes(Number(good.index)), needed.includes(Number(bad.index))]).toEqual([false, true]);
  });

  it("a caller's blobs with the wrong proofs are refused", async () => {
    const { node, block, claim, blobs, proofs } = await blobScene(fork);
    const verdict = await node.chain.sidecars.receiveBlobs(block, { blobs, proofs: proofs.toReversed() }, false);
    expect(verdict).toMatchObject({ kind: "reject", rule: "sidecar_kzg_proof" });
    expect(await node.chain.sidecars.needed(claim)).not.toEqual([]);
  });

  it("the engine's pool supplies the data, which is published on our own subnets alone", async () => {
    const { required, published, gossip, bringBlockAndPayload, isImported } = await blobScene(fork, { blobPool });
    await bringBlockAndPayload();
    expect(await isImported()).toBe(true);
    expect(published).toEqual(required);
    expect(await gossip(required[0])).toMatchObject({ kind: "ignore", rule: "sidecar_repeat" });
  });
});

it("cells from the engine's pool serve where it lacks whole blobs", async () => {
  const { node, sidecars, required, published, bringBlockAndPayload, isImported } = await blobScene("gloas");
  node.engine.getCells = async (hashes, columns) =>
    hashes.map((_, row) =>
      columns.map((at) => ({ cell: sidecars[at].column[row], proof: sidecars[at].kzgProofs[row] })),
    );
  await bringBlockAndPayload();
  expect(await isImported()).toBe(true);
  expect(published).toEqual(required);
});

it("a header's signature is checked once for all its columns, and a bad column fails alone", async () => {
  const { node, sidecars, gossip } = await blobScene("fulu");
  const verify = vi.spyOn(node.verifier, "verify");
  const columns = [withSwappedProofs(sidecars[0], sidecars[1]), ...sidecars.slice(1, 8)];
  const verdicts = await Promise.all(columns.map(gossip));
  expect(verdicts.map(({ kind, rule }) => rule ?? kind)).toEqual(["sidecar_kzg_proof", ...Array(7).fill("accept")]);
  accepted(await gossip(sidecars[0]));
  expect(verify).toHaveBeenCalledOnce();
});

describe.each(["fulu", "gloas"])("a supernode under %s", (fork) => {
  async function withOddColumns() {
    const scene = await blobScene(fork);
    await scene.node.chain.custody.adopt(0n, "supernode");
    await scene.bringBlockAndPayload();
    await Promise.all(scene.sidecars.filter(({ index }) => index % 2n === 1n).map(scene.gossip));
    expect(await scene.isImported()).toBe(false);
    return { ...scene, even: scene.sidecars.filter(({ index }) => index % 2n === 0n) };
  }

  it("rebuilds the other half after a wait, publishes it, and has the blobs back", async () => {
    const { node, root, blobs, even, published, isImported } = await withOddColumns();
    await node.moveTo(1, node.spec.config.SLOT_DURATION_MS / 2);
    expect(await isImported()).toBe(true);
    const encoded = (sidecars) => Buffer.concat(sidecars.map((sidecar) => encodeSidecar(node.spec, sidecar)));
    expect(encoded(published).equals(encoded(even))).toBe(true);
    const read = await node.chain.sidecars.blobs({ root, slot: 1 }, [0, 1]);
    expect(Buffer.concat(read).equals(Buffer.concat(blobs))).toBe(true);
  });

  it("rebuilds nothing if the other half comes in time", async () => {
    const { node, even, published, gossip, isImported } = await withOddColumns();
    const recover = vi.spyOn(sharedKzg(), "recoverCellsAndProofs").mockClear();
    await Promise.all(even.map(gossip));
    await node.moveTo(1, node.spec.config.SLOT_DURATION_MS / 2);
    expect([await isImported(), published, recover.mock.calls.length]).toEqual([true, [], 0]);
  });
});

it("sidecars that wait in memory are bounded in bytes, and the least recently used make way", () => {
  const gatherings = new Gatherings(3 * 2048);
  const add = (root, index) => gatherings.add({ root, slot: 1, index, sidecar: { column: [undefined] } }, 1);
  expect([add("0xa", 0), add("0xb", 0), add("0xa", 1), add("0xa", 1), add("0xc", 0)]).toEqual([
    true,
    true,
    true,
    false,
    true,
  ]);
  expect(["0xa", "0xb", "0xc"].map((root) => gatherings.get(root)?.pieces.size)).toEqual([2, undefined, 1]);
  gatherings.dropUnusedSince(2);
  expect(gatherings.get("0xa")).toBeUndefined();
});
