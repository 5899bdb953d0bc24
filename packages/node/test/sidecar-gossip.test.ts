import { randomBytes } from "node:crypto";
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, it, onTestFinished, vi } from "vitest";
import { blobScene } from "../../chain/test/support/blob-scene.ts";
import { LocalNetwork } from "../../chain/test/support/local-network.ts";
import { startNetwork } from "../src/network/network.ts";
import { listen } from "./gossip-node.ts";

vi.setConfig({ testTimeout: 240_000 });
const until = (condition) => vi.waitUntil(condition, { timeout: 200_000, interval: 20 });

async function connect({ chain, pools }, staticPeers = []) {
  const network = await startNetwork({
    chain,
    pools,
    options: { agent: "test", listenAddresses: ["127.0.0.1"], port: 0, staticPeers },
    logger: pino({ level: "silent" }),
    registry: new Registry(),
    onFailure: (error) => expect.unreachable(error.message),
  });
  onTestFinished(() => network.close());
  return network;
}

it.each(["electra", "fulu", "gloas"])("under %s, data that a peer publishes lets the import through", async (fork) => {
  const { node, block, payload, claim, sidecars, isImported } = await blobScene(fork);
  // It imports nothing, so it cannot answer requests: all has to come by gossip.
  const sender = await LocalNetwork.start(fork);
  await sender.moveTo(1);
  const network = await connect(sender);
  await connect(node, [network.identity().addresses[0]]);
  const topic = fork === "electra" ? "blob_sidecar" : "data_column_sidecar";
  // Subscriptions arrive a moment after the handshake. Gossip ignores a block from the far future.
  const probe = { ...block.message, slot: 7n };
  await until(() => network.publish("beacon_block", { message: probe, signature: randomBytes(96) }));

  await network.publish("beacon_block", block);
  if (payload) await network.publish("execution_payload", payload);
  await until(() => node.chain.sidecars.claim(claim.root));
  expect(await isImported()).toBe(false);
  const sent = await Promise.all(sidecars.map((sidecar) => network.publish(topic, sidecar)));
  expect([...sent.keys()].filter((index) => sent[index] > 0)).toEqual(node.chain.sidecars.required(claim));
  await until(isImported);
  expect(node.warnings).toEqual([]);
});

it("early Gloas columns wait for their block, and the sender of a bad one is blamed even after gossip's answer", async () => {
  const { node, block, payload, root, required, isImported } = await blobScene("gloas");
  const { validators, fetched, blamed } = listen(node);
  const send = (column, peer) => validators.data_column_sidecar(column, peer, Number(column.index));
  const verdicts = [
    send({ ...required[0], kzgProofs: required[1].kzgProofs }, "liar"),
    ...required.map((column) => send(column, "honest")),
  ];
  await node.chain.importPayload(payload, "gossip");
  await until(() => fetched.length === 2);
  expect(fetched).toEqual(["liar", "honest"].map((peer) => ({ kind: "block", root, peer })));
  await node.moveTo(1, 4500);
  for (const verdict of await Promise.all(verdicts)) expect(verdict.rule).toBe("held_too_long_to_forward");

  await node.chain.importBlock(block, "gossip");
  await until(isImported);
  await until(() => blamed.length > 0);
  expect(blamed).toEqual([{ peer: "liar", rule: "sidecar_kzg_proof" }]);
});
