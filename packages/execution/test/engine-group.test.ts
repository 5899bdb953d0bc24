import { once } from "node:events";
import { createServer } from "node:http";
import { toHex } from "@cresset/crypto";
import { EmbeddedEngine, EngineGroup, executionGenesis, JwtSecret } from "@cresset/execution";
import { localSpec, ManualClock } from "@cresset/spec";
import pino from "pino";
import { Registry } from "prom-client";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { toEngineJson } from "../src/http/json-values.ts";
import { OUR_METHODS } from "../src/http/methods.ts";
import { attributesAt, buildOn, filled, headAt } from "./building.ts";

const spec = localSpec({ preset: "minimal", fork: "fulu", forkEpochs: { gloas: 5 } });
const embedded = new EmbeddedEngine(spec, { genesisTime: 0, genesisValidatorsRoot: filled(32, 9) });
const request = await buildOn(spec, embedded, "fulu", executionGenesis(spec, 0).blockHash, attributesAt(6));
const HEAD = headAt(filled(32, 5));
const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 5 });

/** An execution client whose fields say how it behaves. `mode` may be `down`, `silent` or `locked`. */
async function client(settings = {}) {
  const mock = { status: "VALID", chainId: "0x539", version: "1.0", methods: OUR_METHODS, calls: [], ...settings };
  const results = {
    eth_chainId: () => mock.chainId,
    eth_syncing: () => false,
    engine_exchangeCapabilities: () => mock.methods,
    engine_getClientVersionV1: () =>
      mock.version && [{ code: "XX", name: "mock\n", version: mock.version, commit: "" }],
    engine_newPayloadV4: () => ({ status: mock.status }),
    engine_forkchoiceUpdatedV3: () => ({ payloadStatus: { status: mock.status }, payloadId: "0x0000000000000007" }),
    engine_getPayloadV5: () => ({
      executionPayload: toEngineJson(request.executionPayload),
      blockValue: mock.value,
      blobsBundle: { commitments: [], proofs: [], blobs: [] },
      executionRequests: [],
    }),
    engine_getBlobsV3: ([hashes]) =>
      hashes.map((hash) =>
        hash === mock.blob ? toEngineJson({ blob: filled(131_072, 1), proofs: Array(128).fill(filled(48, 2)) }) : null,
      ),
  };
  const server = createServer(async (incoming, response) => {
    const { id, method, params } = JSON.parse(Buffer.concat(await incoming.toArray()));
    mock.calls.push(method);
    if (mock.mode === "down") return response.destroy();
    if (mock.mode === "locked") return response.writeHead(401).end("signature is invalid");
    if (mock.mode === "silent" && /newPayload|forkchoice/.test(method)) return undefined;
    await mock.gate;
    const result = results[method](params);
    const error = { code: -32601, message: "no such method" };
    return response.end(JSON.stringify(result === undefined ? { id, error } : { id, result }));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(mock, { url: `http://127.0.0.1:${server.address().port}` });
}

function groupOf(...clients) {
  const [clock, registry, log, restarts] = [new ManualClock(0), new Registry(), [], []];
  const group = new EngineGroup({
    spec,
    endpoints: clients.map(({ url }) => ({ url, secret: new JwtSecret(filled(32, 1)) })),
    ourVersion: { code: "CR", name: "Cresset", version: "v0", commit: filled(4, 0) },
    clock,
    logger: pino({ level: "warn" }, { write: (line) => log.push(JSON.parse(line).msg) }),
    registry,
  });
  group.onRestart(({ hadObjected }) => restarts.push(hadObjected));
  onTestFinished(() => group.close());
  return { group, clock, registry, log, restarts, ask: async () => (await group.newPayload("fulu", request)).status };
}

describe("a node's execution clients", () => {
  it.each([
    ["VALID", "VALID", "VALID"],
    ["SYNCING", "VALID", "VALID"],
    ["SYNCING", "ACCEPTED", "ACCEPTED"],
    ["VALID", "INVALID", "INVALID"],
    ["INVALID", "SYNCING", "INVALID"],
  ])("make %s and %s into %s", async (first, second, verdict) => {
    const { group, ask } = groupOf(await client({ status: first }), await client({ status: second }));
    expect([await ask(), (await group.forkchoiceUpdated("fulu", HEAD)).status]).toEqual([verdict, verdict]);
  });

  it("wait for the slower one, and say who disagreed", async () => {
    let open = () => undefined;
    const gate = new Promise((resolve) => {
      open = resolve;
    });
    const [quick, slow] = [await client(), await client({ status: "INVALID", gate })];
    const { ask, log, registry } = groupOf(quick, slow);
    const verdict = ask();
    await until(async () => (await registry.metrics()).includes('method="engine_newPayloadV4"'));
    open();
    expect(await verdict).toBe("INVALID");
    expect(log).toEqual([expect.stringContaining(`${quick.url} says VALID, ${slow.url} says INVALID`)]);
    expect(await registry.metrics()).toContain("cresset_engine_disputes_total 1");
  });

  it("keep a payload out while its objector is down, and let it in once that is replaced", async () => {
    const objector = await client({ status: "INVALID" });
    const { group, ask, restarts } = groupOf(await client(), objector);
    expect(await ask()).toBe("INVALID");
    objector.mode = "down";
    expect([await ask(), group.trouble]).toEqual(["INVALID", `${objector.url} down`]);
    Object.assign(objector, { mode: undefined, status: "VALID" });
    await group.probe(0);
    expect([restarts, await ask(), group.trouble]).toEqual([[true], "VALID", undefined]);
  });

  it("notice a client that is swapped between two calls", async () => {
    const only = await client();
    const { group, restarts } = groupOf(only);
    await group.probe(0);
    await group.probe(0);
    only.version = "2.0";
    await group.probe(0);
    expect([restarts, group.versions]).toMatchObject([[false], [{ name: "mock", version: "2.0" }]]);
  });

  it("pass over one that fails, and throw when all do", async () => {
    const [first, second] = [await client({ mode: "locked" }), await client()];
    const { group, ask, log } = groupOf(first, second);
    expect([await ask(), group.status, group.trouble]).toEqual(["VALID", "online", `${first.url} wrong JWT secret`]);
    expect(log).toEqual([expect.stringContaining("The JWT is wrong")]);
    second.mode = "down";
    await expect(ask()).rejects.toThrow("cannot be reached");
    expect(group.status).toBe("offline");
  });

  it("wait only once for one that has stalled, until it answers again", async () => {
    const stalled = await client({ mode: "silent" });
    const { group, ask, clock, registry } = groupOf(stalled, await client());
    const first = ask();
    await until(() => stalled.calls.includes("engine_newPayloadV4"));
    await until(async () => (await registry.metrics()).includes('method="engine_newPayloadV4"'));
    clock.set(8000);
    expect(await first).toBe("VALID");
    await group.probe(0);
    expect([await ask(), group.trouble]).toEqual(["VALID", `${stalled.url} slow`]);
    stalled.mode = undefined;
    await until(async () => (await ask()) && group.trouble === undefined);
  });

  it("tell nothing to a client of another chain", async () => {
    const foreign = await client({ chainId: "0x1" });
    const { group, ask } = groupOf(foreign);
    await expect(ask()).rejects.toThrow("follows chain 1, but this network's is 1337");
    await expect(group.forkchoiceUpdated("fulu", HEAD)).rejects.toMatchObject({ failure: "wrong_chain" });
    expect([new Set(foreign.calls), group.trouble]).toEqual([new Set(["eth_chainId"]), "on another chain"]);
    foreign.chainId = "0x539";
    expect(await ask()).toBe("VALID");
  });

  it("use a client that says nothing of itself", async () => {
    const { ask, log } = groupOf(await client({ chainId: undefined, methods: undefined, version: undefined }));
    expect([await ask(), log]).toEqual(["VALID", [expect.stringContaining("does not give its chain id")]]);
  });

  it("warn once of a client that is not ready for a coming fork", async () => {
    const { group, log } = groupOf(await client({ methods: OUR_METHODS.filter((name) => !name.endsWith("V6")) }));
    await group.probe(0);
    await group.probe(1);
    expect(log).toEqual([expect.stringContaining("lacks engine_getPayloadV6, which gloas needs from epoch 5 on")]);
  });

  it("propose the payload that pays most, or whichever can be had", async () => {
    const rich = await client({ value: "0x9" });
    const { group } = groupOf(await client({ value: "0x1" }), rich);
    const { payloadId } = await group.forkchoiceUpdated("fulu", HEAD, attributesAt(6));
    expect((await group.getPayload("fulu", payloadId)).value).toBe(9n);
    rich.mode = "down";
    expect((await group.getPayload("fulu", payloadId)).value).toBe(1n);
  });

  it("gather blobs from all pools", async () => {
    const hashes = [1, 2, 3].map((byte) => filled(32, byte));
    const { group } = groupOf(await client({ blob: toHex(hashes[2]) }), await client({ blob: toHex(hashes[0]) }));
    await group.probe(0);
    expect((await group.getBlobs("fulu", hashes)).map((each) => each?.proofs.length)).toEqual([128, undefined, 128]);
  });

  it("refuse one endpoint given twice", () => {
    expect(() => groupOf({ url: "http://127.0.0.1:1/key" }, { url: "http://127.0.0.1:1/key" })).toThrow(/:1 twice$/);
  });
});
