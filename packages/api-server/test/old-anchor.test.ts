// A node that starts from a real Sepolia state, a year behind the clock.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { decompress } from "@chainsafe/snappy-wasm";
import { startMetricsServer } from "@cresset/api-server";
import { builtInNetwork, decodeSignedBlock } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { describe, expect, it, onTestFinished } from "vitest";
import { hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { engineSaying, LOOPBACK, logger, startNode } from "./test-node.ts";

const FOLDER = join(SHARED, "chains/sepolia-fulu-9552074");
const read = (name) => decompress(readFileSync(join(FOLDER, `${name}.ssz_snappy`)));
const { spec } = builtInNetwork("sepolia");

async function start(now = Date.UTC(2026, 11, 21)) {
  const anchor = { state: decodeState(spec, read("pre")), block: decodeSignedBlock(spec, read("anchor_block")) };
  const node = await startNode({ ...anchor, engine: engineSaying("SYNCING"), now });
  node.sync.state = "stalled";
  onTestFinished(() => node.close());
  return node;
}

const nextBlock = () => ({ signedBlock: decodeSignedBlock(spec, read("blocks_0")), kzgProofs: [], blobs: [] });

describe.skipIf(!hasSharedData("the API on Sepolia's data"))("far behind the clock", () => {
  it.each(["stalled", "syncing"])("takes the next block without its blobs while %s", async (state) => {
    const node = await start();
    node.sync.state = state;
    const [recorded] = JSON.parse(readFileSync(join(FOLDER, "meta.json"), "utf8")).blocks;
    expect(await node.api.publishBlockV2({ body: nextBlock() })).toEqual({ status: 200 });
    expect(node.published.map(({ topic }) => topic)).toEqual(["beacon_block"]);
    expect(await node.get("/eth/v1/beacon/states/head/root")).toEqual({
      execution_optimistic: true,
      finalized: false,
      data: { root: recorded.post_state_root },
    });
    expect((await node.api.getSyncingStatus({})).data).toMatchObject({
      headSlot: 9552075,
      isSyncing: true,
      isOptimistic: true,
    });
    expect(await node.api.getHealth({})).toEqual({ status: 206 });
    expect(Buffer.compare((await node.api.getStateV2({ stateId: "head" })).data, read("post"))).toBe(0);

    const metrics = await startMetricsServer(LOOPBACK, node.registry, logger);
    onTestFinished(() => metrics.close());
    const text = await (await fetch(`${metrics.url}/metrics`)).text();
    expect(text).toContain("\nbeacon_head_slot 9552075\n");
    expect(text).toContain('cresset_api_requests_total{route="publishBlockV2",status="200"} 1');
  });

  it("asks for that block's blobs within retention", async () => {
    const node = await start();
    node.goTo(9552075);
    await expect(node.api.publishBlockV2({ body: nextBlock() })).rejects.toThrow(/call for \d+ blobs/);
    expect(node.published).toEqual([]);
  });

  it("refuses every request that would advance a state to the clock", async () => {
    const { api, chain } = await start();
    const { currentSlot: slot, currentEpoch: epoch } = chain.clock;
    const randaoReveal = new Uint8Array(96);
    const calls = [
      [404, api.getStateRoot({ stateId: slot })],
      [404, api.getStateRoot({ stateId: "genesis" })],
      [503, api.getAttesterDuties({ epoch, body: [1] })],
      [503, api.getProposerDutiesV2({ epoch })],
      [503, api.getSyncCommitteeDuties({ epoch, body: [1] })],
      [503, api.getPtcDuties({ epoch, body: [1] })],
      [503, api.produceAttestationData({ slot })],
      [503, api.produceBlockV4({ slot, randaoReveal, includePayload: true })],
    ];
    const codes = await Promise.all(calls.map(([, call]) => call.catch((error) => error.code)));
    expect(codes).toEqual(calls.map(([code]) => code));
  });
});
