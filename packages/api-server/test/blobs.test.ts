import { sharedKzg, toHex } from "@cresset/crypto";
import { BlobPool } from "@cresset/execution";
import { blockRootOf, versionedHashOf } from "@cresset/spec";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { attachValidators, produceBlock, sign, signBlock, startLocalNode } from "./local-network.ts";

vi.setConfig({ testTimeout: 120_000 });
const blobPool = new BlobPool(sharedKzg(), 2, "api");
beforeAll(() => blobPool.filled, 120_000);

const SIDECAR_ROUTES = ["getBlobSidecars", "getDebugDataColumnSidecars"];
const sidecarsOf = ({ published }) => published.filter(({ topic }) => topic.endsWith("_sidecar"));
const hexOf = (blobs) => blobs.map(toHex);

describe.each(["electra", "fulu", "gloas"])("under %s", (fork) => {
  const [topic, count] = fork === "electra" ? ["blob_sidecar", 2] : ["data_column_sidecar", 128];

  it("a validator's proposal publishes every sidecar, and its blobs can be read back", async () => {
    const node = await startLocalNode(fork, {}, {}, blobPool);
    await node.chain.custody.adopt(1n, "semi-supernode");
    const stop = new AbortController();
    const events = await node.api.eventstream({ topics: [topic] }, stop.signal);
    const { outcomes, runSlot } = await attachValidators(node);
    await runSlot(1);
    expect(outcomes.flatMap(({ failures }) => failures)).toEqual([]);
    expect(node.chain.head).toMatchObject({ slot: 1, node: { payload: "valid" } });
    expect(sidecarsOf(node).map((each) => [each.topic, Number(each.message.index)])).toEqual(
      Array.from({ length: count }, (_, index) => [topic, index]),
    );
    const first = (await events[Symbol.asyncIterator]().next()).value;
    stop.abort();
    expect(first).toMatchObject({ topic, data: { slot: 1, index: 0 } });

    const { blobs, commitments } = node.producer.selfBuilt(node.chain.head.root).blobsBundle;
    const versionedHashes = [versionedHashOf(commitments[1]), new Uint8Array(32)];
    expect((await node.get("/eth/v1/beacon/blobs/head")).data).toEqual(hexOf(blobs));
    expect(hexOf((await node.api.getBlobs({ blockId: 1, versionedHashes })).data)).toEqual(hexOf([blobs[1]]));

    const [ownRoute, otherRoute] = fork === "electra" ? SIDECAR_ROUTES : SIDECAR_ROUTES.toReversed();
    const indices = fork === "electra" ? [1] : node.chain.custody.columns.slice(0, 3);
    const answer = await node.api[ownRoute]({ blockId: 1, indices: [...indices, 500] });
    expect(answer).toMatchObject({ version: fork, data: indices.map((index) => sidecarsOf(node)[index].message) });
    await expect(node.api[otherRoute]({ blockId: 1 })).rejects.toMatchObject({ code: 400 });
  });

  it("blobs made by another node are checked before anything is broadcast", async () => {
    const [maker, node] = [await startLocalNode(fork, {}, {}, blobPool), await startLocalNode(fork)];
    const block = await produceBlock(maker, 1);
    const { envelope, blobsBundle } = maker.producer.selfBuilt(toHex(blockRootOf(node.spec, block)));
    node.goTo(1);
    let publish = (data) => node.api.publishBlockV2({ body: { ...signBlock(node, block), ...data } });
    if (envelope !== undefined) {
      const root = node.spec.types.gloas.ExecutionPayloadEnvelope.hashTreeRoot(envelope);
      const signedEnvelope = {
        message: envelope,
        signature: sign(node, block.proposerIndex, "BEACON_BUILDER", 1, root),
      };
      for (const { api } of [node, maker]) await api.publishBlockV2({ body: signBlock(node, block) });
      publish = (blobData) => node.api.publishExecutionPayloadEnvelope({ body: { signedEnvelope, blobData } });
      await expect(publish(undefined)).rejects.toThrow("does not have its blobs");
      expect(await maker.api.publishExecutionPayloadEnvelope({ body: { signedEnvelope } })).toEqual({ status: 200 });
      expect(sidecarsOf(maker)).toHaveLength(count);
      node.published.length = 0;
    }

    const { blobs, proofs: kzgProofs } = blobsBundle;
    await expect(publish({ blobs: blobs.toReversed(), kzgProofs })).rejects.toThrow("sidecar_kzg_proof");
    const malformed = [blobs[0], new Uint8Array(blobs[1].length).fill(0xff)];
    await expect(publish({ blobs: malformed, kzgProofs })).rejects.toMatchObject({ code: 400 });
    expect(node.published).toEqual([]);
    expect(await publish({ blobs, kzgProofs })).toEqual({ status: 200 });
    expect(sidecarsOf(node)).toHaveLength(count);
    if (fork !== "electra") await expect(node.api.getBlobs({ blockId: 1 })).rejects.toThrow("--semi-supernode");
  });
});
