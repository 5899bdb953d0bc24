import { beaconRoutes, LIMITS } from "@cresset/api";
import { G2_POINT_AT_INFINITY } from "@cresset/crypto";
import { UINT64_MAX } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import fc from "fast-check";
import { expect, it } from "vitest";
import { filled } from "../../api/test/test-server.ts";
import { EventQueue } from "../src/event-queue.ts";
import { stateBytes } from "../src/state-bytes.ts";
import { startLocalNode } from "./local-network.ts";
import { PEER } from "./test-node.ts";

it("describes the node and its peers as launchers expect", async () => {
  const { get } = await startLocalNode("fulu");
  expect((await get("/eth/v1/node/identity")).data).toEqual({
    peer_id: PEER,
    enr: "enr:-test",
    p2p_addresses: [`/ip4/127.0.0.1/tcp/9000/p2p/${PEER}`],
    discovery_addresses: [`/ip4/127.0.0.1/udp/9000/p2p/${PEER}`],
    metadata: { seq_number: "1", attnets: "0x0000000000000000", syncnets: "0x00", custody_group_count: "4" },
  });
  const peer = {
    peer_id: PEER,
    enr: null,
    last_seen_p2p_address: "/ip4/127.0.0.1/tcp/9001",
    state: "connected",
    direction: "inbound",
  };
  expect(await get("/eth/v1/node/peers?state=connected")).toEqual({ data: [peer], meta: { count: 1 } });
  expect(await get("/eth/v1/node/peers?direction=outbound")).toMatchObject({
    data: [{ enr: "enr:-former", state: "disconnected" }],
  });
  expect(await get("/eth/v1/node/peers?direction=outbound&state=connected")).toEqual({ data: [], meta: { count: 0 } });
  expect((await get("/eth/v1/node/peers?state=connected&state=disconnected")).meta).toEqual({ count: 2 });
  expect(await get(`/eth/v1/node/peers/${PEER}`)).toEqual({ data: peer });
  expect((await get("/eth/v1/node/peer_count")).data).toEqual({
    connected: "1",
    connecting: "0",
    disconnected: "1",
    disconnecting: "0",
  });
});

it("gives no duties while it catches up, but does when the chain has halted", async () => {
  const node = await startLocalNode("fulu");
  const { api } = node;
  node.goTo(80);
  const request = { slot: 80, randaoReveal: G2_POINT_AT_INFINITY, skipRandaoVerification: true };
  const calls = () => [
    api.getProposerDuties({ epoch: 10 }),
    api.produceAttestationData({ slot: 80 }),
    api.produceBlockV3(request),
  ];
  const codes = () =>
    Promise.all(
      calls().map((call) =>
        call.then(
          () => 200,
          ({ code }) => code,
        ),
      ),
    );
  expect(await api.getHealth({})).toEqual({ status: 200 });
  node.sync.state = "syncing";
  expect(await codes()).toEqual([503, 503, 503]);
  expect([await api.getHealth({}), await api.getHealth({ syncingStatus: 299 })]).toEqual([
    { status: 206 },
    { status: 299 },
  ]);
  node.sync.state = "stalled";
  expect(await codes()).toEqual([200, 200, 200]);
  await expect(api.getProposerDuties({ epoch: 12 })).rejects.toMatchObject({ code: 400 });
});

it.each(["phase0", "fulu", "gloas"])("answers odd parameters on every route without a 500 under %s", async (fork) => {
  const node = await startLocalNode(fork);
  node.goTo(9);
  const hex = (bytes) => `0x${"00".repeat(bytes)}`;
  const numbers = ["0", "1", "2", "8", "9", "10", "64", String(2n ** 53n + 1n), String(UINT64_MAX)];
  const any = fc.constantFrom(
    ...numbers,
    "head",
    "genesis",
    "finalized",
    "justified",
    "-1",
    "",
    hex(32),
    hex(48),
    node.chain.head.root,
  );
  const byName = {
    randao_reveal: hex(96),
    graffiti: hex(32),
    include_payload: "true",
    skip_randao_verification: "false",
  };
  const bodies = fc.constantFrom(
    "",
    "null",
    "[]",
    "{}",
    JSON.stringify(numbers),
    JSON.stringify({ ids: numbers }),
    '[{"data":1}]',
  );
  for (const [name, route] of Object.entries(beaconRoutes(node.spec))) {
    const keys = Object.keys(route.parameters).map((key) =>
      key.replaceAll(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
    );
    const values = fc.tuple(...keys.map((key) => (key in byName ? fc.constant(byName[key]) : any)));
    for (const [given, body] of fc.sample(fc.tuple(values, bodies), { seed: 1, numRuns: keys.length > 0 ? 25 : 4 })) {
      const pairs = keys.map((key, position) => [key, given[position]]);
      const path = pairs.reduce((text, [key, value]) => text.replace(`{${key}}`, value), route.path);
      const url = `${node.url}${path}?${new URLSearchParams(pairs)}`;
      const response = await fetch(url, {
        method: route.method,
        headers: { "content-type": "application/json" },
        body: route.body && body,
      });
      const isEndless = name === "eventstream" && response.ok;
      const text = await (isEndless ? response.body.cancel() : response.text());
      expect(response.status, `${name} ${url} ${body}: ${text}`).not.toBe(500);
      if (response.status >= 400) expect(JSON.parse(text).code).toBe(response.status);
    }
  }
});

it.each([0n, 9n, 2n ** 53n + 1n, UINT64_MAX])("refuses messages with %s in every number", async (number) => {
  const node = await startLocalNode("gloas");
  const { api } = node;
  node.goTo(9);
  const message = (name) => filled(node.spec.types.gloas[name], number);
  const calls = [
    api.submitPoolAttestationsV2({ body: [message("SingleAttestation")] }),
    api.publishAggregateAndProofsV2({ body: [message("SignedAggregateAndProof")] }),
    api.submitPoolSyncCommitteeSignatures({ body: [message("SyncCommitteeMessage")] }),
    api.publishContributionAndProofs({ body: [message("SignedContributionAndProof")] }),
    api.submitPayloadAttestationMessages({ body: [message("PayloadAttestationMessage")] }),
    api.publishBlockV2({ body: { signedBlock: message("SignedBeaconBlock") } }),
    api.publishExecutionPayloadEnvelope({ body: { signedEnvelope: message("SignedExecutionPayloadEnvelope") } }),
  ];
  expect(await Promise.all(calls.map((call) => call.catch(({ code }) => code)))).toEqual(calls.map(() => 400));
});

it.each(["phase0", "fulu", "gloas"])(
  "reads any range of a %s state's encoding, large numbers included",
  async (fork) => {
    const { spec } = await startLocalNode(fork);
    const type = spec.types[fork].BeaconState;
    const value = filled(type, 2n ** 53n + 1n);
    const encoded = type.serialize({
      ...value,
      slot: 1n,
      fork: { ...value.fork, currentVersion: spec.forks[fork].version },
    });
    const source = stateBytes(decodeState(spec, encoded));
    const offset = fc.nat(encoded.length);
    const isSame = (start, end) => Buffer.compare(source.subarray(start, end), encoded.subarray(start, end)) === 0;
    expect([source.length, isSame(0, encoded.length)]).toEqual([encoded.length, true]);
    fc.assert(
      fc.property(offset, offset, (one, other) => isSame(Math.min(one, other), Math.max(one, other))),
      { seed: 1 },
    );
  },
);

it("ends the stream of a reader that falls behind, without a gap in what it gets", async () => {
  const queue = new EventQueue();
  for (let event = 0; event < 2 * LIMITS.queuedEvents; event++) queue.push(event);
  const received = [];
  for await (const event of queue) received.push(event);
  expect(received).toEqual([...Array(LIMITS.queuedEvents).keys()]);
});
