import { createHmac } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inspect } from "node:util";
import { toHex } from "@cresset/crypto";
import {
  EmbeddedEngine,
  EngineMetrics,
  executionGenesis,
  HttpEngine,
  JwtSecret,
  readJwtSecret,
} from "@cresset/execution";
import { localSpec, ManualClock } from "@cresset/spec";
import pino from "pino";
import { Registry } from "prom-client";
import { describe, expect, it, onTestFinished } from "vitest";
import { toEngineJson } from "../src/http/json-values.ts";
import { attributesAt, buildOn, filled, headAt } from "./building.ts";

const spec = localSpec({ preset: "minimal", fork: "gloas" });
const SECRET = filled(32, 0xab);
const DIGITS = toHex(SECRET).slice(2);
const HEAD = headAt(filled(32, 5));
const ID = "0x0000000000000001";

function engineAt(url) {
  const [clock, registry, log] = [new ManualClock(1_700_000_000_500), new Registry(), []];
  const logger = pino({}, { write: (line) => log.push(JSON.parse(line).msg) });
  const engine = new HttpEngine({
    spec,
    url,
    secret: new JwtSecret(SECRET),
    clock,
    logger,
    metrics: new EngineMetrics(registry),
  });
  onTestFinished(() => engine.close());
  return { engine, clock, registry, log };
}

/** `answer` gives a call's result, or gives nothing and uses the response itself. */
async function engineAnswering(answer, path = "") {
  const calls = [];
  const server = createServer(async (request, response) => {
    const call = {
      ...JSON.parse(Buffer.concat(await request.toArray())),
      authorization: request.headers.authorization,
    };
    calls.push(call);
    const result = answer(call, response);
    if (result !== undefined) response.end(JSON.stringify({ jsonrpc: "2.0", id: call.id, result }));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { ...engineAt(`http://127.0.0.1:${server.address().port}${path}`), calls, server };
}

async function sample(fork) {
  const embedded = new EmbeddedEngine(spec, { genesisTime: 0, genesisValidatorsRoot: filled(32, 9) });
  const request = await buildOn(spec, embedded, fork, executionGenesis(spec, 0).blockHash, attributesAt(6));
  Object.assign(request.executionPayload, { gasLimit: 2n ** 64n - 1n, gasUsed: 2n ** 53n + 1n });
  const executionPayload = toEngineJson(request.executionPayload);
  const blobsBundle = { commitments: [], proofs: [], blobs: [] };
  const wrapped = { executionPayload, blockValue: "0x7", blobsBundle, executionRequests: [] };
  return { request, built: fork === "bellatrix" ? executionPayload : wrapped };
}

describe("the Engine API client", () => {
  it("finds a payload with an empty transaction invalid, even while the engine syncs", async () => {
    const { request } = await sample("fulu");
    request.executionPayload.transactions = [Uint8Array.of(1), new Uint8Array(0)];
    const { engine } = await engineAnswering(() => ({ status: "SYNCING" }));
    expect(await engine.newPayload("fulu", request)).toMatchObject({ status: "INVALID" });
  });

  it.each([
    ["bellatrix", [1, 1, 1], [2, 1, 1], 3],
    ["capella", [2, 2, 2], [2, 1, 1], 4],
    ["deneb", [3, 3, 3], [2, 1, 3], 5],
    ["electra", [3, 4, 4], [2, 1, 4], 5],
    ["fulu", [3, 5, 4], [2, 1, 4], 5],
    ["gloas", [4, 6, 5], [3, 1, 4], 7],
  ])("speaks the methods of %s, with exact numbers", async (fork, versions, parameterCounts, attributeCount) => {
    const { request, built } = await sample(fork);
    const results = [{ payloadStatus: { status: "VALID" }, payloadId: ID }, built, { status: "SYNCING" }];
    const { engine, calls } = await engineAnswering(() => results.shift());
    expect(await buildOn(spec, engine, fork, HEAD.headBlockHash, attributesAt(6))).toEqual(request);
    expect(await engine.newPayload(fork, request)).toEqual({ status: "SYNCING" });
    expect(calls.map((call) => call.method)).toEqual(
      ["forkchoiceUpdated", "getPayload", "newPayload"].map((name, index) => `engine_${name}V${versions[index]}`),
    );
    expect(calls.map((call) => call.params.length)).toEqual(parameterCounts);
    expect(Object.keys(calls[0].params[1])).toHaveLength(attributeCount);
    expect(calls[2].params[0]).toMatchObject({ gasLimit: "0xffffffffffffffff", gasUsed: "0x20000000000001" });
  });

  it("carries execution requests both ways", async () => {
    const { built } = await sample("gloas");
    const executionRequests = [`0x01${"11".repeat(76 * 2)}`, `0x04${"22".repeat(68)}`];
    const results = [
      { payloadStatus: { status: "VALID" }, payloadId: ID },
      { ...built, executionRequests },
    ];
    const { engine, calls } = await engineAnswering(() => results.shift() ?? { status: "VALID" });
    const request = await buildOn(spec, engine, "gloas", HEAD.headBlockHash, attributesAt(6));
    expect(Object.values(request.executionRequests).map((list) => list.length)).toEqual([0, 2, 0, 0, 1]);
    await engine.newPayload("gloas", request);
    expect(calls[2].params[3]).toEqual(executionRequests);
  });

  it("signs each call with the time", async () => {
    const { engine, calls } = await engineAnswering(() => false);
    expect([engine.status, await engine.probe()]).toEqual(["unknown", "online"]);
    const [header, claims, signature] = calls[0].authorization.replace("Bearer ", "").split(".");
    expect(JSON.parse(Buffer.from(claims, "base64url"))).toEqual({ iat: 1_700_000_000 });
    expect(signature).toBe(createHmac("sha256", SECRET).update(`${header}.${claims}`).digest("base64url"));
  });

  it.each([
    [{ executionPayload: { gasLimit: "0x10000000000000000" } }, "executionPayload.gasLimit is not a uint64"],
    [{ executionPayload: { gasLimit: 5 } }, "gasLimit is not a string"],
    [{ executionPayload: { blockHash: "0x00" } }, "blockHash is not 32 bytes"],
    [{ executionPayload: { transactions: ["0xzz"] } }, "transactions[0] is not hexadecimal bytes"],
    [{ executionPayload: { extraData: toHex(filled(33, 1)) } }, "extraData is not at most 32 bytes"],
    [{ executionPayload: { withdrawals: null } }, "withdrawals is missing"],
    [{ blobsBundle: { commitments: [toHex(filled(48, 1))], proofs: [], blobs: [] } }, "proofs is not a list of 128"],
    [{ executionRequests: ["0x00"] }, "an execution request is empty"],
    [{ executionRequests: ["0x0301"] }, "fulu has no execution request of type 3"],
    [{ executionRequests: ["0x0101", "0x0101"] }, "not in ascending order"],
    [{ executionRequests: ["0x0101"] }, "unusable answer to engine_getPayloadV5"],
  ])("names the fault in a malformed payload (%#)", async (change, message) => {
    const { built } = await sample("fulu");
    const executionPayload = { ...built.executionPayload, ...change.executionPayload };
    const { engine } = await engineAnswering(() => ({ ...built, ...change, executionPayload }));
    await expect(engine.getPayload("fulu", ID)).rejects.toThrow(message);
  });

  it.each(
    [
      [200, "<html>", "malformed", "it is not JSON"],
      [200, '{"id":99,"result":{}}', "malformed", "it is for another request"],
      [200, '{"id":1,"result":{"payloadStatus":{"status":"FINE"}}}', "malformed", "status is not a payload status"],
      [200, " ".repeat(2 ** 20 + 1), "malformed", "above the limit of 1048576 bytes"],
      [502, "Bad\r\nGateway\u001b", "malformed", "HTTP 502: Bad Gateway"],
      [401, "signature is invalid", "unauthorized", "Check that --execution-jwt"],
      [200, '{"id":1,"error":{"code":-38002,"message":"Invalid state"}}', "refused", "Invalid state (code -38002)"],
    ].map(([status, body, failure, message]) => ({ status, body, failure, message })),
  )("reports $message", async ({ status, body, failure, message }) => {
    const { engine } = await engineAnswering((_call, response) => void response.writeHead(status).end(body));
    const error = await engine.forkchoiceUpdated("fulu", HEAD).catch((thrown) => thrown);
    expect(error).toMatchObject({ failure, message: expect.stringContaining(message) });
    expect(engine.status).toBe(failure === "refused" ? "online" : "offline");
  });

  it("shows no secret, token or path, even when the engine repeats them", async () => {
    const { engine, log } = await engineAnswering(
      (call, response) => void response.writeHead(401).end(`${call.authorization} ${DIGITS.toUpperCase()} /key123`),
      "/key123",
    );
    await engine.probe();
    expect(log).toEqual([expect.stringContaining("Bearer [token] [secret] /[path]")]);
    expect(inspect(new JwtSecret(SECRET), { showHidden: true })).toBe("JwtSecret {}");
  });

  it.each(["http://user:hunter2@127.0.0.1:1", "hunter2", "ws://127.0.0.1/hunter2"])("refuses the URL %s", (url) => {
    expect(() => engineAt(url)).toThrow(/^--execution-endpoint (?!.*hunter2)/);
  });

  it.each(["before", "during"])("gives up on an engine that stalls %s its answer", async (when) => {
    const { engine, clock } = await engineAnswering((_call, response) => {
      const expire = () => clock.set(clock.now() + 8000);
      if (when === "before") expire();
      else response.write("{", () => setImmediate(expire));
    });
    await expect(engine.forkchoiceUpdated("fulu", HEAD)).rejects.toMatchObject({ failure: "timeout" });
  });

  it("repeats a call whose idle connection was closed under it", async () => {
    const { engine, calls } = await engineAnswering((_call, response) =>
      calls.length === 2 ? void response.destroy() : false,
    );
    expect([await engine.probe(), await engine.probe(), calls.length]).toEqual(["online", "online", 3]);
  });

  it("says once that the engine is gone, and notices its return", async () => {
    const { engine, server, log, registry } = await engineAnswering(() => false);
    const { port } = server.address();
    await new Promise((resolve) => server.close(resolve));
    expect([await engine.probe(), await engine.probe()]).toEqual(["offline", "offline"]);
    expect(await registry.metrics()).toContain('method="eth_syncing",failure="unreachable"} 2');
    await once(server.listen(port, "127.0.0.1"), "listening");
    expect(await engine.probe()).toBe("online");
    expect(log).toEqual([
      expect.stringContaining("cannot be reached (ECONNREFUSED)"),
      expect.stringMatching(/online$/),
    ]);
  });

  it("says when the engine is slow or syncing", async () => {
    const { request } = await sample("fulu");
    let [delay, status] = [3000, "VALID"];
    const { engine, clock, log } = await engineAnswering(() => {
      clock.set(clock.now() + delay);
      return { status, payloadStatus: { status } };
    });
    await engine.newPayload("fulu", request);
    [delay, status] = [0, "SYNCING"];
    await engine.newPayload("fulu", request);
    await engine.forkchoiceUpdated("fulu", HEAD);
    expect(engine.health.trouble).toBe("syncing");
    status = "VALID";
    await engine.forkchoiceUpdated("fulu", HEAD);
    expect(log.map((line) => /is (\w+)/.exec(line)[1])).toEqual(["slow", "online", "syncing", "online"]);
  });

  it("names our custody columns under Gloas, except when it orders a payload", async () => {
    const { engine, calls } = await engineAnswering(() => ({ payloadStatus: { status: "VALID" } }));
    engine.setCustodyColumns([0, 9, 127]);
    await engine.forkchoiceUpdated("gloas", HEAD);
    await engine.forkchoiceUpdated("gloas", HEAD, attributesAt(6));
    expect(calls.map(({ params }) => params[2])).toEqual([`0x0102${"00".repeat(13)}80`, null]);
  });

  it("sends no fork choice update before the one before it is answered", async () => {
    const valid = { payloadStatus: { status: "VALID" } };
    const held = [];
    const { engine, calls } = await engineAnswering(({ id, method }, response) => {
      if (method === "eth_syncing") return false;
      if (id > 1) return valid;
      held.push(() => response.end(JSON.stringify({ jsonrpc: "2.0", id, result: valid })));
    });
    const updates = [engine.forkchoiceUpdated("fulu", HEAD), engine.forkchoiceUpdated("fulu", HEAD, attributesAt(6))];
    await expect.poll(() => held.length).toBe(1);
    await engine.probe();
    held[0]();
    await Promise.all(updates);
    const update = "engine_forkchoiceUpdatedV3";
    expect(calls.map(({ method }) => method)).toEqual([update, "eth_syncing", update]);
  });

  it("waits for old payloads as long as the Engine API asks", async () => {
    const held = [];
    const { engine, clock } = await engineAnswering(({ id }, response) => {
      held.push(() => response.end(JSON.stringify({ jsonrpc: "2.0", id, result: [null] })));
    });
    const bodies = engine.payloadBodies([filled(32, 1)]);
    await expect.poll(() => held.length).toBe(1);
    clock.set(clock.now() + 9999);
    held[0]();
    expect(await bodies).toEqual([undefined]);
  });

  it("reads blobs with one proof before Fulu, and holds a bad answer about blobs against nobody", async () => {
    const [blob, proof] = [filled(131_072, 1), filled(48, 2)];
    const results = [[null, toEngineJson({ blob, proof })], null, [null]];
    const { engine, calls } = await engineAnswering(() => results.shift());
    const hashes = [filled(32, 1), filled(32, 2)];
    const [missing, found] = await engine.getBlobs("electra", hashes);
    expect([missing, toHex(found.blob) === toHex(blob), found.proofs]).toEqual([undefined, true, [proof]]);
    expect(await engine.getBlobs("fulu", hashes)).toEqual([undefined, undefined]);
    await expect(engine.getBlobs("fulu", hashes)).rejects.toThrow("result is not a list of 2");
    expect(calls.map(({ method }) => method.slice(-2))).toEqual(["V1", "V2", "V2"]);
    expect(engine.status).toBe("unknown");
  });

  it("reads proof-of-work blocks", async () => {
    const block = { hash: toHex(filled(32, 1)), parentHash: toHex(filled(32, 2)) };
    const results = [{ ...block, totalDifficulty: "0xc70d815d562d3cfa955" }, block, null];
    const { engine } = await engineAnswering(() => results.shift());
    expect((await engine.powBlock("latest")).totalDifficulty).toBe(58750003716598352816469n);
    expect([await engine.powBlock(filled(32, 1)), await engine.powBlock(filled(32, 3))]).toEqual([
      undefined,
      undefined,
    ]);
  });
});

describe("a JWT file", () => {
  function read(contents) {
    const folder = mkdtempSync(join(tmpdir(), "cresset-jwt-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, "jwt.hex"), contents);
    return readJwtSecret(join(folder, "jwt.hex"));
  }

  it.each([
    DIGITS,
    `0x${DIGITS}\n`,
    `\ufeff 0X${DIGITS.toUpperCase()} \r\n\r\n`,
    `"0x${DIGITS}" \r\n`,
    `${DIGITS.slice(0, 60)}\n${DIGITS.slice(60)}\n`,
    Buffer.from(`\ufeff${DIGITS}\r\n`, "utf16le"),
  ])("is read as people save it (%#)", (contents) => {
    expect(read(contents).token(0)).toBe(new JwtSecret(SECRET).token(0));
  });

  it.each([
    ["", "this file has 0"],
    [DIGITS.slice(1), "this file has 63"],
    [`${DIGITS}\n${DIGITS}`, "this file has 128"],
    [`JWT=${DIGITS}`, "this file holds other characters"],
  ])("is refused by name, without its contents (%#)", (contents, problem) => {
    expect(() => read(contents)).toThrow(new RegExp(`jwt.hex: a JWT secret is 64 hexadecimal digits, but ${problem}$`));
  });

  it("is not echoed when the secret is given in place of its path", () => {
    expect(() => readJwtSecret(`0x${DIGITS}`)).toThrow(/^--execution-jwt: expected the path [a-z, ]+$/);
  });
});
