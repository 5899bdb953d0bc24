// Gossip between real nodes, and from a bare peer that breaks its limits, on loopback.
import { randomBytes } from "node:crypto";
import { accept, ignore, ManualClock } from "@cresset/spec";
import { gossipsub, StrictNoSign } from "@libp2p/gossipsub";
import { identify } from "@libp2p/identify";
import { multiaddr } from "@multiformats/multiaddr";
import { expect, it } from "vitest";
import { ForkDigests } from "../src/fork-digests.ts";
import { TOPICS, topicId } from "../src/gossip/topics.ts";
import { encodeChunk } from "../src/wire/chunks.ts";
import { compressBlock } from "../src/wire/snappy.ts";
import { blockAt, columnAt, GENESIS_ROOT, spec, startBarePeer, startNode, until } from "./peers.ts";

const SLOT = 100;
const period = new ForkDigests(spec, GENESIS_ROOT).atSlot(SLOT);
const startAtSlot = (options) => startNode({ slot: SLOT, clock: new ManualClock(1_800_000_000_000), ...options });

/** Never the same twice. */
function messageOf(name) {
  if (name === "data_column_sidecar") return columnAt(SLOT, 3);
  const fill = (value) => {
    for (const [key, field] of Object.entries(value)) {
      if (["slot", "slotNumber", "proposalSlot"].includes(key)) value[key] = BigInt(SLOT);
      else if (key === "signature") value[key] = new Uint8Array(randomBytes(96));
      else if (field.constructor === Object) fill(field);
    }
    return value;
  };
  return fill(TOPICS[name].typeAt(spec, "gloas").defaultValue());
}

it("carries every topic of Gloas, and a slot's votes on subnets that the sender has not joined", async () => {
  const names = Object.keys(TOPICS).filter((name) => TOPICS[name].until === undefined);
  const heard = new Map(names.map((name) => [name, []]));
  const validators = Object.fromEntries(
    [...heard].map(([name, list]) => [name, async (message, _peer, subnet) => accept(list.push({ message, subnet }))]),
  );
  const listener = await startAtSlot({ validators, subscribeAllSubnets: true });
  listener.p2p.setCustody(4, [3]);
  const { p2p } = await startAtSlot({ staticPeers: [listener.tcp] });
  await until(() => p2p.gossip.publish("beacon_block", messageOf("beacon_block")));
  for (const name of heard.keys()) {
    const [message, subnet] = [messageOf(name), TOPICS[name].subnetCount && 3];
    expect(await p2p.gossip.publish(name, message, subnet)).toBe(1);
    await expect.poll(() => heard.get(name), { timeout: 60_000 }).toContainEqual({ message, subnet });
  }
  const votes = Array.from({ length: 2000 }, () => messageOf("beacon_attestation"));
  await Promise.all(votes.map((vote, index) => p2p.gossip.publish("beacon_attestation", vote, index % 64)));
  await until(() => heard.get("beacon_attestation").length === 1 + votes.length);
  await until(() => listener.p2p.gossip.scoreOf(p2p.identity().peerId) > 0);
  await expect(p2p.gossip.publish("beacon_attestation", votes[0], 64)).rejects.toThrow(/no gossip topic/);
});

it.each([
  [
    "oversized messages",
    "voluntary_exit",
    30,
    () => Buffer.concat([randomBytes(8), new Uint8Array(100_000)]),
    "undecodable",
    0,
  ],
  [
    "a flood of useless blocks",
    "beacon_block",
    700,
    () => spec.types.gloas.SignedBeaconBlock.serialize({ ...blockAt(SLOT), signature: randomBytes(96) }),
    "flood",
    64,
  ],
  ["messages on an unknown topic", "no_such_topic", 30, () => randomBytes(8), "unknown_topic", 0],
])("drops %s unjudged, and then their sender", async (_what, name, count, bytesOf, rule, mostJudged) => {
  let judged = 0;
  const node = await startAtSlot({ validators: { [name]: async () => ignore(`useless_${++judged}`) } });
  const gossip = gossipsub({
    globalSignaturePolicy: StrictNoSign,
    dataTransform: {
      inboundTransform: (_topic, data) => data,
      outboundTransform: (_topic, data) => compressBlock(data),
    },
  });
  const peer = await startBarePeer({ identify: identify(), gossip });
  const status = encodeChunk({ bytes: Buffer.concat([period.digest, new Uint8Array(88)]) });
  await peer.handle("/eth2/beacon_chain/req/status/2/ssz_snappy", (stream) => stream.send(status) && stream.close());
  await peer.dial(multiaddr(node.tcp));
  const topic = topicId(name, period);
  const router = peer.services.gossip;
  await until(() => node.statuses.size && router.streamsOutbound.size && router.topics.size);
  router.topics.set(topic, new Set([node.id]));
  await Promise.all(Array.from({ length: count }, () => router.publish(topic, bytesOf())));
  await until(() => node.statuses.size === 0);
  expect(node.logged(`gossip_${rule}`)).toBe(true);
  expect(judged).toBeLessThanOrEqual(mostJudged);
});

it("drops votes unread while the chain is behind on them, but for those that we aggregate", async () => {
  const heard = [];
  const hear = async (_message, _peer, subnet) => accept(heard.push(subnet ?? "exit"));
  const listener = await startAtSlot({
    validators: { beacon_attestation: hear, voluntary_exit: hear },
    subscribeAllSubnets: true,
  });
  let isBehind = true;
  listener.p2p.gossip.follow({ activeValidators: () => 64, isFarBehind: () => false, isBehindOnVotes: () => isBehind });
  listener.p2p.gossip.addAttesterDuties([{ slot: SLOT, subnet: 5, isAggregator: true }]);
  const { p2p } = await startAtSlot({ staticPeers: [listener.tcp] });
  const send = (name, subnet) => until(() => p2p.gossip.publish(name, messageOf(name), subnet));
  // The network thread hears of the main thread's load with each message that passes between them.
  const sendExit = async () => {
    const count = heard.length;
    await send("voluntary_exit");
    await until(() => heard.length > count);
    await listener.p2p.request(p2p.identity().peerId, "ping", 0n);
  };
  await sendExit();
  await send("beacon_attestation", 4);
  await send("beacon_attestation", 5);
  await until(() => heard.includes(5));
  isBehind = false;
  await sendExit();
  await send("beacon_attestation", 6);
  await until(() => heard.includes(6));
  expect(heard).toEqual(["exit", 5, "exit", 6]);
  await until(async () => /reason="overload"\} 1/.test(await listener.registry.metrics()));
});
