import { createSocket } from "node:dgram";
import { once } from "node:events";
import { Discv5 } from "@chainsafe/discv5";
import { SignableENR } from "@chainsafe/enr";
import { multiaddr } from "@multiformats/multiaddr";
import { describe, expect, it, onTestFinished } from "vitest";
import { loadNodeKey } from "../src/node-key.ts";
import { metadataOf, startNode, until } from "./discovery-nodes.ts";

async function udpSocket(host = "127.0.0.1") {
  const socket = createSocket(host.includes(":") ? "udp6" : "udp4");
  socket.bind(0, host);
  await once(socket, "listening");
  onTestFinished(() => socket.close());
  return socket;
}

const hasIpv6 = await new Promise((resolve) => {
  const socket = createSocket("udp6").on("error", () => resolve(false));
  socket.bind(0, "::1", () => socket.close(() => resolve(true)));
});
if (!hasIpv6) console.warn("Skipping discovery over IPv6: this machine has no ::1");

async function seeker(boot, options, setup) {
  const node = await startNode({ bootNodes: [boot.discovery.record], ...options }, setup);
  node.discovery.want({ peers: true });
  return node;
}

const idsOf = (nodes) => new Set(nodes.map(({ id }) => id));

describe("discovery", () => {
  it("brings five nodes together through a boot node, and leaves out another chain's", async () => {
    const boot = await startNode({}, { isBootNode: true });
    const stranger = await seeker(boot, {}, { root: new Uint8Array(32) });
    const nodes = await Promise.all([0, 1, 2, 3, 4].map((index) => seeker(boot, {}, { attnets: [index, 63] })));
    await until(() => nodes.every(({ found }) => found.size >= 4));
    await until(async () => (await nodes[0].metric("table_nodes")) === 6);
    for (const node of nodes) {
      expect(new Set(node.found.keys())).toEqual(idsOf(nodes.filter((other) => other !== node)));
    }
    expect(stranger.found.size).toBe(0);
    const peerId = nodes[3].record().peerId.toString();
    expect(nodes[0].found.get(nodes[3].id)).toEqual({
      peerId,
      nodeId: nodes[3].id,
      addresses: [`/ip4/127.0.0.1/udp/9001/quic-v1/p2p/${peerId}`, `/ip4/127.0.0.1/tcp/9000/p2p/${peerId}`],
      attnets: [3, 63],
      syncnets: [],
      custodyGroupCount: 4,
      enr: nodes[3].discovery.record,
    });
  });

  it("searches only for what is wanted, and follows a renewed record", async () => {
    const boot = await startNode();
    const other = await seeker(boot, {}, { syncnets: [2] });
    await until(() => other.found.has(boot.id));
    const node = await startNode({ bootNodes: [boot.discovery.record] });
    await until(() => node.metric("table_nodes"));
    expect([await node.metric("queries_total"), node.found.size]).toEqual([0, 0]);

    node.discovery.want({ peers: false, syncnets: [2], attnets: [9] });
    await until(() => node.found.size);
    expect([...node.found.keys()]).toEqual([other.id]);
    boot.discovery.setMetadata(metadataOf({ attnets: [9] }));
    await until(() => node.found.get(boot.id)?.enr === boot.discovery.record);
  });

  it.runIf(hasIpv6)("serves IPv4 and IPv6 at once, and offers only addresses that we can dial", async () => {
    const boot = await startNode({ listenAddresses: ["127.0.0.1", "::1"] });
    const [four, six] = await Promise.all([seeker(boot), seeker(boot, { listenAddresses: ["::1"] })]);
    boot.discovery.want({ peers: true });
    await until(() => boot.found.size === 2 && four.found.size && six.found.size);
    const families = ({ found }) => [...found.values()].flatMap(({ addresses }) => addresses.map((at) => at[3]));
    expect([families(four), families(six)]).toEqual([
      ["4", "4"],
      ["6", "6"],
    ]);
    await until(async () => (await boot.metric("table_nodes")) === 2);
  });

  it("uses no private address but a boot node's unless told to, and none that is denied", async () => {
    const boot = await startNode();
    const hidden = await seeker(boot, { listenAddresses: ["127.0.0.2"] });
    const [open, ...closed] = await Promise.all([
      seeker(boot, { listenAddresses: ["127.0.0.3"] }),
      seeker(boot, { listenAddresses: ["127.0.0.4"], enablePrivateDiscovery: false }),
      seeker(boot, { listenAddresses: ["127.0.0.5"], denyList: ["127.0.0.2/31", "127.0.0.4/30"] }),
      seeker(boot, { listenAddresses: ["127.0.0.6"], allowList: ["127.0.0.1"] }),
    ]);
    await until(() => open.found.has(hidden.id));
    for (const node of closed) {
      await until(async () => (await node.metric("queries_total")) >= 4 && (await node.metric("table_nodes")));
      expect([[...node.found.keys()], await node.metric("table_nodes")]).toEqual([[boot.id], 1]);
    }
    await until(() => closed[2].metric("dropped_packets_total", "denied"));
  });

  it("learns its address from others, unless it is given or that is turned off", async () => {
    const boot = await startNode();
    boot.discovery.want({ peers: true });
    // The record starts with the address of these listeners, which is not where the packets come from.
    const setup = { advertisedHost: "127.0.0.9" };
    const [learner, ...others] = await Promise.all([
      seeker(boot, {}, setup),
      seeker(boot, { disableEnrAutoUpdate: true }, setup),
      seeker(boot, { enrAddresses: ["127.0.0.9"] }),
    ]);
    await until(() => boot.found.get(learner.id)?.addresses[0].startsWith("/ip4/127.0.0.1/"));
    for (const node of others) {
      await until(() => node.lines.some(({ address }) => address === "127.0.0.1"));
      expect(node.record().ip).toBe("127.0.0.9");
    }
  });

  it("outlasts a flood, and limits its sender unless the filter is off", async () => {
    const nodes = await Promise.all([startNode(), startNode({ disablePacketFilter: true })]);
    const flooder = await udpSocket("127.0.0.2");
    const dropped = (node, reason) => node.metric("dropped_packets_total", reason);
    await until(async () => {
      for (const { udp } of nodes.map((node) => node.record())) {
        for (let size = 0; size < 1500; size += 75) flooder.send(Buffer.alloc(size, size), udp, "127.0.0.1");
      }
      return (await dropped(nodes[0], "rate")) > 0 && (await dropped(nodes[1], "malformed")) > 300;
    });
    expect(await dropped(nodes[1], "rate")).toBe(0);
    const visitor = await seeker(nodes[0]);
    await until(() => visitor.metric("table_nodes"));
  });

  it("finds, and is found by, the library's own service, whose record has 8 bytes of syncnets", async () => {
    const boot = await startNode();
    const node = await seeker(boot);
    const privateKey = await loadNodeKey(undefined);
    const enr = SignableENR.createFromPrivateKey(privateKey, {
      eth2: boot.record().kvs.get("eth2"),
      syncnets: Uint8Array.of(0b1010, 0, 0, 0, 0, 0, 0, 0),
    });
    const theirs = Discv5.create({ enr, privateKey, bindAddrs: { ip4: multiaddr("/ip4/127.0.0.1/udp/0") } });
    await theirs.start();
    onTestFinished(() => theirs.stop());
    Object.assign(enr, { ip: "127.0.0.1", tcp: 9000, udp: theirs.sessionService.transport.ip4.socket.address().port });
    await until(async () => {
      const records = await theirs.sendFindNode(boot.record(), [...Array(257).keys()]).catch(() => []);
      return records.some(({ nodeId }) => nodeId === node.id);
    });
    await until(() => node.found.has(enr.nodeId));
    expect(node.found.get(enr.nodeId)).toMatchObject({ syncnets: [1, 3], attnets: [], custodyGroupCount: undefined });
  });

  it("names a port that is in use, and opens none when it is disabled", async () => {
    const { port } = (await udpSocket()).address();
    await expect(startNode({ port })).rejects.toThrow(`UDP port ${port} of 127.0.0.1: the port is in use`);
    const { discovery, record } = await startNode({ port, disableDiscovery: true });
    expect([discovery.addresses, record().udp, record().tcp]).toEqual([[], undefined, 9000]);
  });
});
