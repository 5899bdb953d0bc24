import { once } from "node:events";
import http from "node:http";
import { Readable } from "node:stream";
import { ApiError, LIMITS } from "@cresset/api";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { parseEventStream } from "../src/wire/event-stream.ts";
import { JSON_MEDIA, negotiate, SSZ_MEDIA } from "../src/wire/media.ts";
import { serve, spec, standing } from "./test-server.ts";

const version = { getNodeVersion: () => ({ data: { version: "test" } }) };
const root = new Uint8Array(32).fill(0xab);
const rootHex = `0x${"ab".repeat(32)}`;

async function refusal(response) {
  const body = await (await response).json();
  expect(body.code).toBe((await response).status);
  return `${body.code} ${body.message}`;
}

it.each([
  [undefined, JSON_MEDIA],
  ["*/*", JSON_MEDIA],
  ["application/*", JSON_MEDIA],
  ["Application/Octet-Stream", SSZ_MEDIA],
  ["application/octet-stream, application/json", SSZ_MEDIA],
  ["application/octet-stream;q=0.5, application/json; q=0.9", JSON_MEDIA],
  ["application/json;q=0, */*", SSZ_MEDIA],
  ["text/html,application/xml;q=0.9,*/*;q=0.8", JSON_MEDIA],
  ["text/html", undefined],
])("answers Accept %s with %s", (accept, expected) => {
  expect(negotiate(accept, [JSON_MEDIA, SSZ_MEDIA])).toBe(expected);
});

describe("requests", () => {
  it("reads every form of id, and lists both repeated and parted by commas", async () => {
    const seen = [];
    const server = await serve({ getStateValidators: (request) => seen.push(request) && { ...standing, data: [] } });
    const key = `0x${"CD".repeat(48)}`;
    for (const id of ["finalized", "12", rootHex]) {
      await server.get(`/eth/v1/beacon/states/${id}/validators?id=1,%202&id=${key}&status=active&other=1`);
    }
    const lists = { id: [1, 2, new Uint8Array(48).fill(0xcd)], status: ["active"] };
    expect(seen).toEqual(["finalized", 12, root].map((stateId) => ({ stateId, ...lists })));
  });

  it("refuses bad input with the contract's body, naming the cause", async () => {
    const { get, post } = await serve(version);
    const duties = "/eth/v1/validator/duties/attester/1";
    const tooMany = Array(LIMITS.queryValues + 1).fill(1);
    expect(await refusal(get("/eth/v1/beacon/states/nonsense/root"))).toMatch(/^400 Invalid state_id/);
    expect(await refusal(get("/eth/v1/beacon/states/0x12/root"))).toMatch(/^400 .*32 bytes/);
    expect(await refusal(get("/eth/v1/beacon/states/%zz/root"))).toMatch(/^400/);
    expect(await refusal(get("/eth/v1/validator/attestation_data"))).toBe("400 Invalid slot: it is missing");
    expect(await refusal(get(`/eth/v1/beacon/states/head/validators?id=${tooMany}`))).toMatch(/^414/);
    expect(await refusal(get(`/eth/v1/node/version?${"a".repeat(20_000)}`))).toMatch(/^431/);
    expect(await refusal(get("/eth/v1/nothing"))).toBe("404 There is no route GET /eth/v1/nothing");
    expect(await refusal(get("/eth/v1/node/version", { accept: SSZ_MEDIA }))).toMatch(/^406/);
    expect(await refusal(post(duties, "[1"))).toMatch(/^400 Invalid body/);
    expect(await refusal(post(duties, ""))).toMatch(/^400 Invalid body: expected a list/);
    expect(await refusal(post(duties, '["1","x"]'))).toMatch(/^400 Invalid body: item 1/);
    expect(await refusal(post(duties, "[]", { "content-type": "text/plain" }))).toMatch(/^415/);
    expect(await refusal(post(duties, "[".repeat(LIMITS.jsonValues + 1)))).toMatch(/^413/);
    expect(await refusal(post(duties, JSON.stringify(Array(LIMITS.validatorIds + 1).fill(1))))).toMatch(/^400 .*limit/);
  });

  it("refuses an oversized body by its stated length, unread", async () => {
    const { url } = await serve(version);
    const headers = { "content-length": LIMITS.blockBodyBytes + 1, "content-type": SSZ_MEDIA };
    const request = http.request(`${url}/eth/v2/beacon/blocks`, { method: "POST", headers });
    request.on("error", () => {}).flushHeaders();
    const [response] = await once(request, "response");
    expect(JSON.parse((await response.toArray()).join(""))).toEqual({
      code: 413,
      message: expect.stringContaining("limit"),
    });
    request.destroy();
  });

  it("takes JSON with a byte order mark and a charset", async () => {
    const seen = [];
    const server = await serve({ prepareBeaconProposer: ({ body }) => void seen.push(body) });
    const body = `\ufeff[{"validator_index":"3","fee_recipient":"0x${"AB".repeat(20)}"}]\r\n`;
    await server.post("/eth/v1/validator/prepare_beacon_proposer", body, {
      "content-type": "Application/JSON; charset=utf-8",
    });
    expect(seen).toEqual([[{ validatorIndex: 3, feeRecipient: root.slice(0, 20) }]]);
  });

  it("carries failures by index to the client", async () => {
    const failures = [{ index: 1, message: "vote_signature" }];
    const server = await serve({
      submitPoolSyncCommitteeSignatures: () => Promise.reject(new ApiError(400, "One failed", failures)),
    });
    const call = server.client().submitPoolSyncCommitteeSignatures({ body: [] });
    await expect(call).rejects.toMatchObject({ name: "ApiError", code: 400, message: "One failed", failures });
  });
});

describe("other origins", () => {
  const allowed = async (server, origin) =>
    (await server.get("/eth/v1/node/version", { origin })).headers.get("access-control-allow-origin");

  it("are allowed only when named", async () => {
    const some = await serve(version, { allowOrigin: "http://a.test, HTTPS://b.test:8080/" });
    expect(await allowed(await serve(version), "http://a.test")).toBeNull();
    expect(await allowed(await serve(version, { allowOrigin: "*" }), "http://a.test")).toBe("*");
    expect(await allowed(some, "https://b.test:8080")).toBe("https://b.test:8080");
    expect(await allowed(some, "http://c.test")).toBeNull();
    const preflight = await fetch(`${some.url}/eth/v2/beacon/blocks`, {
      method: "OPTIONS",
      headers: { origin: "http://a.test" },
    });
    expect(preflight.status).toBe(204);
    expect(preflight.headers.get("access-control-allow-headers")).toContain("eth-consensus-version");
  });

  it("must be origins", async () => {
    await expect(serve(version, { allowOrigin: "a.test" })).rejects.toThrow(
      '--http-allow-origin: "a.test" is not an origin',
    );
  });
});

describe("the server", () => {
  it("names the port and the flag when the port is taken", async () => {
    const { port } = await serve(version);
    await expect(serve(version, { port })).rejects.toThrow(new RegExp(`port ${port}: the port is in use.*--http-port`));
  });

  it("makes a long answer only as it is read, and limits how many there are", async () => {
    let made = 0;
    const data = {
      length: 2 ** 32,
      subarray: (start, end) => {
        made += end - start;
        return new Uint8Array(end - start);
      },
    };
    const server = await serve({ ...version, getStateV2: () => ({ version: "fulu", ...standing, data }) });
    const download = () => server.get("/eth/v2/debug/beacon/states/head", { accept: SSZ_MEDIA });
    const stalled = await Promise.all(Array.from({ length: LIMITS.longAnswers }, download));
    expect(stalled.map(({ status }) => status)).toEqual(Array(LIMITS.longAnswers).fill(200));
    expect(await refusal(download())).toMatch(/^503/);
    expect((await server.get("/eth/v1/node/version")).status).toBe(200);
    expect(made).toBeLessThan(2 ** 29);
    await stalled[0].body.cancel();
    await vi.waitFor(async () => expect((await download()).status).toBe(200), 60_000);
  });

  it("breaks the connection if an answer fails after it has begun", async () => {
    function* data() {
      const entry = {
        index: 0,
        balance: 0n,
        status: "active_ongoing",
        validator: spec.types.phase0.Validator.defaultValue(),
      };
      for (let count = 0; count < 3000; count++) yield entry;
      throw new Error("lost");
    }
    const server = await serve({ getStateValidators: () => ({ ...standing, data: data() }) });
    await expect(server.client().getStateValidators({ stateId: "head" })).rejects.toThrow("aborted");
  });

  it("streams events, and closes while a stream is open", async () => {
    const event = { topic: "block", data: { slot: 3, block: root, executionOptimistic: false } };
    const server = await serve({
      async *eventstream(_request, { signal }) {
        yield event;
        await once(signal, "abort");
      },
    });
    const events = (await server.client().eventstream({ topics: ["block"] }))[Symbol.asyncIterator]();
    expect((await events.next()).value).toEqual(event);
    await server.close();
    await expect(events.next()).rejects.toThrow();
  });
});

it("reads an event stream however it is cut up, with any line ends", async () => {
  const lines = [
    ": comment",
    "",
    "event: head",
    "data: [1,",
    "data: 2]",
    "",
    "event:block",
    "id: 4",
    "data:3",
    "",
    ":",
  ];
  const cutting = fc.asyncProperty(
    fc.constantFrom("\n", "\r\n", "\r"),
    fc.integer({ min: 1, max: 20 }),
    async (end, size) => {
      const chunks = lines.join(end).match(new RegExp(`[^]{1,${size}}`, "g"));
      const events = await Readable.from(parseEventStream(Readable.from(chunks))).toArray();
      expect(events.map(({ topic, data }) => [topic, JSON.parse(data)])).toEqual([
        ["head", [1, 2]],
        ["block", 3],
      ]);
    },
  );
  await fc.assert(cutting, { seed: 1 });
});
