import { EventEmitter } from "node:events";
import { log2Distance } from "@chainsafe/discv5";
import { createHeader, encodeMessageAuthdata, PacketType } from "@chainsafe/discv5/packet";
import { ENR, SignableENR } from "@chainsafe/enr";
import { multiaddr } from "@multiformats/multiaddr";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { AddressFilter, ownerOf, reachOf, senderOf } from "../src/discovery/address-filter.ts";
import { candidateOf } from "../src/discovery/read-record.ts";
import { AddressVotes } from "../src/discovery/thread/address-votes.ts";
import { NodeTable } from "../src/discovery/thread/node-table.ts";
import { PacketFilter, SENDER_QUOTA, WORK_QUOTA } from "../src/discovery/thread/packet-filter.ts";
import { Requests } from "../src/discovery/thread/requests.ts";
import { Sessions } from "../src/discovery/thread/sessions.ts";
import { ASK_AGAIN_MS, Walk } from "../src/discovery/thread/walk.ts";

// No socket is opened here: the public addresses are only values.
const signable = (index, entries) => SignableENR.createV4(new Uint8Array(32).fill(index + 1), entries);
const records = Array.from({ length: 60 }, (_, index) => signable(index).toENR());
const range = (length) => [...Array(length).keys()];

describe("addresses", () => {
  it("applies allow and deny lists to each family apart", () => {
    const filter = new AddressFilter({ allowList: [" 10.0.0.0/8", "::/0"], denyList: ["10.1.0.0/16", "FD00::1"] });
    const allowed = ["10.0.0.1", "::ffff:10.0.0.1", "fd00::2"];
    const refused = ["11.0.0.1", "10.1.2.3", "::ffff:a01:203", "::ffff:11.0.0.1", "fd00:0::1", "name"];
    expect([...allowed, ...refused].filter((host) => filter.allows(host))).toEqual(allowed);
  });

  it.each([
    ["public", ["1.2.3.4", "172.32.0.1", "2a00::1"]],
    ["private", ["10.0.0.1", "172.31.0.1", "192.168.1.1", "100.64.0.1", "fd00::1"]],
    ["loopback", ["127.0.0.9", "::1"]],
    ["none", ["0.0.0.0", "::", "169.254.1.1", "224.0.0.1", "255.255.255.255", "fe80::1", "ff02::1", "::ffff:a00:1"]],
  ])("knows those whose reach is %s", (reach, hosts) => expect(hosts.map(reachOf)).toEqual(hosts.map(() => reach)));

  it("groups IPv6 by its prefix", () => {
    expect(["2a00::1", "2a00:0:0:5:1::"].map(senderOf)).toEqual(["2a00:0:0:0", "2a00:0:0:5"]);
    expect(["2a00::1", "2a00:0:0:5:1::"].map(ownerOf)).toEqual(["2a00:0:0", "2a00:0:0"]);
  });
});

describe("the packet filter", () => {
  it("limits a sender for a while, but lets our answers through", () => {
    let now = 0;
    const filter = new PacketFilter(new AddressFilter({}), true, () => now);
    const passed = (host) => range(500).filter(() => filter.admit(host, () => {}) === undefined).length;
    expect(["2a00::1", "2a00::2", "1.2.3.4"].map(passed)).toEqual([SENDER_QUOTA.burst, 0, SENDER_QUOTA.burst]);
    filter.expectAnswer("1.2.3.4");
    expect(passed("1.2.3.4")).toBe(8);
    now += 1000;
    expect(passed("1.2.3.4")).toBe(SENDER_QUOTA.perSecond);
  });

  it("gives strangers a quarter of the thread's time, and remembers only so many", () => {
    let now = 0;
    let worked = 0;
    const filter = new PacketFilter(new AddressFilter({}), true, () => now);
    for (const index of range(20_000)) {
      now++;
      filter.admit(`1.1.${index >> 8}.${index & 255}`, () => {
        now += 20;
        worked += 20;
      });
    }
    expect(Math.abs(worked - WORK_QUOTA.burst - now / 4)).toBeLessThan(50);
    expect(filter.senders.size).toBe(8192);
  });
});

describe("votes on our address", () => {
  const seen = { host: "5.5.5.5", port: 9000 };
  const tally = (votes, voters, address, now = 0) => voters.flatMap((voter) => votes.add(voter, address, now) ?? []);
  const networks = (first, count) => range(count).map((index) => `${first}.0.${index}.1`);

  it("need five networks and a majority of fresh votes", () => {
    const votes = new AddressVotes(false);
    const oneNetwork = range(50).map((index) => `1.0.0.${index}`);
    expect(tally(votes, oneNetwork, seen)).toEqual([]);
    expect(tally(votes, networks(1, 8), seen)).toEqual([seen]);
    const moved = { host: "6.6.6.6", port: 1 };
    expect(tally(votes, networks(2, 8), moved)).toEqual([]);
    expect(tally(votes, networks(2, 8), moved, 600_000)).toEqual([moved]);
  });

  it("leave out a port that differs for each, and a private address that a public node reports", () => {
    const votes = new AddressVotes(true);
    expect(tally(votes, networks(1, 8), { host: "10.0.0.1", port: 1 })).toEqual([]);
    const winners = networks(1, 8).flatMap((voter, index) => tally(votes, [voter], { ...seen, port: index + 1 }));
    expect(winners).toEqual([{ host: seen.host, port: undefined }]);
  });
});

describe("the table", () => {
  const local = signable(99).nodeId;

  it("limits buckets and networks, and drops a node after two silences", () => {
    const [spread, crowded] = [new NodeTable(local), new NodeTable(local)];
    for (const [index, record] of records.entries()) {
      spread.answered({ record, host: `1.1.${index}.1`, port: 1 });
      crowded.answered({ record, host: `1.1.1.${index}`, port: 1 });
    }
    expect([spread.atDistance(256).length, crowded.atDistance(256).length]).toEqual([16, 2]);
    expect(crowded.size).toBeLessThanOrEqual(10);
    const contact = spread.nextToCheck();
    const isKept = range(2).map(() => spread.silent(contact) ?? spread.get(contact.record.nodeId) !== undefined);
    expect(isKept).toEqual([true, false]);
  });

  it("keeps out a record whose signature would fail when passed on", () => {
    const { kvs, seq, signature } = records[0];
    const contact = { record: new ENR(kvs, seq + 1n, signature), host: "1.1.1.1", port: 1 };
    expect(new NodeTable(local).answered(contact)).toBe(false);
  });

  it("is walked with our chain's nodes first, each once in a while, and now and then towards us", () => {
    const walk = new Walk(local);
    const contacts = records.map((record) => ({ record, host: "1.1.1.1", port: 1 }));
    for (const [index, contact] of [...contacts.entries(), ...contacts.entries()]) walk.add(contact, index < 3, 0);
    const steps = contacts.map(() => walk.next(contacts, []));
    const asked = steps.map(({ contact }) => contacts.indexOf(contact));
    expect([asked.slice(0, 3).sort(), new Set(asked).size, walk.hasUnasked]).toEqual([[0, 1, 2], 60, false]);
    const nearest = Math.min(...records.slice(3).map(({ nodeId }) => log2Distance(local, nodeId)));
    expect(steps[3].distances[0]).toBe(nearest);
    walk.add(contacts[9], false, ASK_AGAIN_MS);
    expect(walk.hasUnasked).toBe(true);
  });
});

describe("sessions", () => {
  /** Two of them, joined without sockets. */
  async function pair(asking) {
    const transports = range(2).map(() => Object.assign(new EventEmitter(), { bindAddrs: [], start() {} }));
    for (const [index, transport] of transports.entries()) {
      transport.ipMode = { ip4: true };
      transport.send = async (_, __, packet) => {
        const from = multiaddr(`/ip4/127.0.0.1/udp/${index + 1}`);
        setImmediate(() => transports[1 - index].emit("packet", from, packet));
      };
    }
    const [ours, theirs] = [new Sessions(asking, transports[0]), new Sessions(signable(1), transports[1])];
    theirs.on("whoAreYouRequest", (node, nonce) => theirs.sendChallenge(node, nonce, null));
    await Promise.all([ours.start(), theirs.start()]);
    return { theirs, requests: new Requests(ours), contact: { record: records[1], host: "127.0.0.1", port: 2 } };
  }

  it("refuse a node that shows another id than its record's", async () => {
    const impostor = Object.assign(signable(0), { nodeId: records[2].nodeId });
    const { theirs, requests, contact } = await pair(impostor);
    expect([await requests.ping(contact), theirs.sessionsSize()]).toEqual(["silent", 0]);
  });

  it("take only the distances asked for, and queue nothing behind an endless answer", async () => {
    const { theirs, requests, contact } = await pair(signable(0));
    theirs.on("request", (node, { id }) => {
      for (const index of range(20)) {
        theirs.sendResponse(node, { type: 4, id, total: 1e9, enrs: [records[index + 2]] });
      }
    });
    const farthest = records.slice(2, 8).filter(({ nodeId }) => log2Distance(nodeId, records[1].nodeId) === 256);
    const found = await requests.findNodes(contact, [256]);
    expect(found.map(({ nodeId }) => nodeId)).toEqual(farthest.map(({ nodeId }) => nodeId));
    expect(await requests.ping(contact)).toBe("busy");
  });

  it("hold a bounded number of challenges for invented senders", async () => {
    const { theirs } = await pair(signable(0));
    theirs.transport.send = async () => {};
    for (const index of range(2500)) {
      const authdata = encodeMessageAuthdata({ srcId: index.toString(16).padStart(64, "0") });
      const packet = { header: createHeader(PacketType.Message, authdata), message: new Uint8Array(44) };
      theirs.processInboundPacket(multiaddr("/ip4/127.0.0.1/udp/1"), packet);
    }
    expect(theirs.activeChallenges.size).toBe(2000);
  });
});

it("reads a record with any values as a candidate or as none", () => {
  const bytes = fc.oneof(...[0, 1, 2, 4, 8, 16].map((size) => fc.uint8Array({ minLength: size, maxLength: size })));
  const value = fc.oneof({ weight: 5, arbitrary: bytes }, { weight: 1, arbitrary: fc.array(bytes, { maxLength: 2 }) });
  const keys = ["ip", "ip6", "tcp", "tcp6", "quic", "attnets", "syncnets", "cgc"];
  const { kvs, seq, signature } = records[0];
  let candidates = 0;
  const property = fc.property(fc.record(Object.fromEntries(keys.map((key) => [key, value]))), (entries) => {
    const record = new ENR(new Map([...kvs, ...Object.entries(entries)]), seq, signature, new Uint8Array(1));
    const candidate = candidateOf(record, ["quic", "tcp"], (host) => reachOf(host) !== "none");
    if (candidate === undefined) return;
    candidates++;
    for (const address of candidate.addresses) expect(multiaddr(address).getComponents().at(-1).name).toBe("p2p");
    expect(candidate.syncnets.every((subnet) => subnet < 4)).toBe(true);
  });
  fc.assert(property, { seed: 4, numRuns: 300 });
  expect(candidates).toBeGreaterThan(10);
});
