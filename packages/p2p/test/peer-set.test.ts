import { BitArray } from "@cresset/spec";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { MAX_BANS } from "../src/peers/bans.ts";
import { MAX_CANDIDATES } from "../src/peers/candidates.ts";
import { MAX_FORMER_PEERS, PeerSet } from "../src/peers/peer-set.ts";
import { totalOf } from "../src/peers/scores.ts";

const MINUTE = 60_000;
const root = (tag: number) => new Uint8Array(32).fill(tag);
const statusAt = (headSlot = 1, finalizedEpoch = 0, tag = 0) => ({
  headSlot: BigInt(headSlot),
  headRoot: root(headSlot),
  finalizedEpoch: BigInt(finalizedEpoch),
  finalizedRoot: root(tag),
});
const metadataOn = (subnets: number[], seqNumber = 0n) => ({
  seqNumber,
  attnets: BitArray.fromBoolArray(Array.from({ length: 64 }, (_, subnet) => subnets.includes(subnet))),
});
const tcp = (ip: string) => `/ip${ip.includes(":") ? 6 : 4}/${ip}/tcp/1`;
const kinds = (actions) => actions.map(({ kind }) => kind);
const only = (kind: string, actions) => actions.filter((action) => action.kind === kind);
const times = (count: number) => [...Array(count).keys()];

/** A peer set with a clock of its own. */
function world(options = {}, start = 0) {
  const defaults = { targetPeers: 9, discovers: false, staticPeers: [], trustedPeers: [], random: () => 1 };
  const set = new PeerSet({ ...defaults, memory: { bans: [], peers: [] }, ...options }, start);
  let now = start;
  const tell = (kind: string, fields = {}) => set.handle({ kind, ...fields }, now);
  const connect = (peer: string, { direction = "inbound", ip = "127.0.0.1" } = {}) =>
    tell("connected", { connection: { peer, direction, address: tcp(ip) } });
  return {
    set,
    tell,
    connect,
    join(peer: string, { subnets = [], columns = [], status = statusAt(), ...connection } = {}) {
      connect(peer, connection);
      tell("status", { peer, status });
      tell("metadata", { peer, metadata: metadataOn(subnets), columns });
    },
    find: (peer: string, { ip = "127.0.0.1", attnets = [], columns = [] } = {}) =>
      tell("found", {
        candidate: { peer, addresses: [tcp(ip)], enr: `enr:${peer}`, subnets: { attnets, syncnets: [], columns } },
      }),
    fault: (peer: string, severity = "fatal") => tell("fault", { peer, severity }),
    at(time: number) {
      now = time;
      return tell("tick");
    },
    score: (peer: string) => totalOf(set.scoreOf(peer, now)),
    ids: () => set.list().map(({ peer }) => peer),
    states: () => set.listAll().map(({ peer, state, direction }) => `${peer} ${state} ${direction}`),
  };
}

describe("dialling", () => {
  function dialTimes({ at, tell }, seconds: number) {
    return times(seconds).filter((second) => {
      const dials = only("dial", at(second * 1000));
      for (const { target } of dials) tell("dialled", { target });
      return dials.length > 0;
    });
  }

  it("tries a static peer with a growing wait, and starts afresh after a stable connection", () => {
    const peers = world({ staticPeers: [{ address: "a" }] });
    expect(dialTimes(peers, 100)).toEqual([0, 1, 3, 7, 15, 31, 61, 91]);
    peers.at(200_000);
    peers.join("A", { direction: "outbound" });
    peers.tell("dialled", { target: "a", peer: "A" });
    expect(kinds(peers.at(260_000))).toEqual(["ping"]);
    expect(kinds(peers.tell("disconnected", { peer: "A" }))).toEqual(["gone"]);
    expect(kinds(peers.at(261_000))).toEqual(["dial"]);
  });

  it.each([
    [1, [0, 5, 15, 35, 75]],
    [0, [0, 3, 8, 18, 38, 78]],
  ])("tries a candidate with a random wait (%d), which finding it again does not reset", (random, expected) => {
    const peers = world({ discovers: true, random: () => random });
    const at = (time) => peers.find("A") && peers.at(time);
    expect(dialTimes({ ...peers, at }, 100)).toEqual(expected);
  });

  it("without discovery, leaves alone those that came by themselves, were found, or are remembered", () => {
    const memory = { bans: [], peers: [{ peer: "R", addresses: [tcp("127.0.0.1")], goodAt: 0 }] };
    const peers = world({ memory, trustedPeers: ["F"] });
    peers.join("A");
    peers.tell("disconnected", { peer: "A" });
    peers.find("F");
    expect(peers.at(1e9)).toEqual([]);
    expect(world({ memory, discovers: true }).at(0)).toMatchObject([{ addresses: ["/ip4/127.0.0.1/tcp/1/p2p/R"] }]);
  });

  it("stops at the target and at the cap of an address, and goes further only for a subnet or a trusted peer", () => {
    const peers = world({ discovers: true, trustedPeers: ["T"] });
    for (const index of times(8)) peers.find(`near${index}`, { ip: "192.0.2.1" });
    expect(peers.at(0)).toHaveLength(5);
    for (const index of times(8)) peers.find(`far${index}`, { ip: `192.0.2.${index + 2}` });
    expect(peers.at(1000)).toHaveLength(4);
    peers.find("S", { attnets: [7] });
    expect(peers.at(2000)).toEqual([]);
    peers.tell("needSubnets", { subnets: { attnets: [7], syncnets: [], columns: [] } });
    expect(peers.set.wants()).toEqual({ peers: true, attnets: [7], syncnets: [], columns: [] });
    expect(peers.at(3000)).toMatchObject([{ target: "S" }]);
    peers.find("T");
    expect(peers.at(4000)).toMatchObject([{ target: "T" }]);
  });

  it("remembers the peers that shook hands, through any number of new records, but not one of another chain", () => {
    const peers = world({ discovers: true });
    for (const peer of ["good", "wrong", "unreached"]) peers.find(peer);
    for (const peer of ["good", "wrong"]) peers.join(peer, { direction: "outbound" });
    peers.tell("irrelevant", { peer: "wrong" });
    peers.tell("disconnected", { peer: "wrong" });
    expect(only("dial", peers.at(20 * MINUTE))).toMatchObject([{ target: "unreached" }]);
    for (const index of times(MAX_CANDIDATES + 50)) peers.find(`new${index}`);
    expect(peers.set.candidates.size).toBe(MAX_CANDIDATES);
    expect(peers.set.memory(0).peers).toEqual([
      { peer: "good", addresses: [tcp("127.0.0.1")], enr: "enr:good", goodAt: 0 },
    ]);
    expect(peers.set.memory(15 * 24 * 60 * MINUTE).peers).toEqual([]);
  });
});

describe("admission", () => {
  const tooMany = (peer: string) => [{ kind: "drop", peer, reason: "tooManyPeers" }];

  it("admits only static and trusted peers beyond the limit", () => {
    const peers = world({ staticPeers: [{ address: "s", peer: "S" }], trustedPeers: ["T"], targetPeers: 1 });
    peers.connect("A");
    expect(peers.connect("B")).toEqual(tooMany("B"));
    expect(kinds([...peers.connect("S"), ...peers.connect("T")])).toEqual(["askStatus", "askStatus"]);
  });

  it("keeps a third of the places for peers that we choose", () => {
    const peers = world({ discovers: true });
    for (const index of times(9)) peers.connect(`in${index}`);
    expect(peers.ids()).toHaveLength(6);
    for (const index of times(9)) peers.find(`out${index}`);
    expect(only("dial", peers.at(0))).toHaveLength(3);
  });

  it.each([
    ["an IPv4 address", () => "192.0.2.1", "::ffff:c000:201", "192.0.2.2"],
    ["an IPv6 /64", (index) => `2001:db8::${index + 1}`, "2001:db8:0:0:ffff::1", "2001:db8:0:1::1"],
  ])("caps the strangers of %s", (_name, ipAt, same, other) => {
    const peers = world({ targetPeers: 100, trustedPeers: ["T"] });
    for (const index of times(5)) peers.connect(`P${index}`, { ip: ipAt(index) });
    expect(peers.connect("A", { ip: same })).toEqual(tooMany("A"));
    peers.connect("B", { ip: other });
    peers.connect("T", { ip: same });
    for (const index of times(20)) peers.connect(`L${index}`, { ip: index % 2 ? "::1" : "127.0.0.1" });
    expect(peers.ids()).toHaveLength(27);
  });

  it("follows a peer through its states, and bounds the record of former peers", () => {
    const peers = world({ discovers: true });
    peers.find("A");
    peers.at(0);
    expect(peers.states()).toEqual(["A connecting outbound"]);
    peers.join("A", { direction: "outbound" });
    peers.tell("dialled", { target: "A", peer: "A" });
    expect(peers.states()).toEqual(["A connected outbound"]);
    expect(kinds(peers.tell("goodbye", { peer: "A", reason: "shutdown" }))).toEqual(["gone", "drop"]);
    expect(peers.states()).toEqual(["A disconnecting outbound"]);
    peers.tell("disconnected", { peer: "A" });
    expect(peers.set.listAll()).toMatchObject([{ state: "disconnected", enr: "enr:A" }]);
    for (const index of times(600)) peers.connect(`P${index}`) && peers.tell("disconnected", { peer: `P${index}` });
    expect(peers.states()).toHaveLength(MAX_FORMER_PEERS);
  });
});

describe("a connected peer", () => {
  it("is dropped if it never gives its status", () => {
    const peers = world();
    peers.connect("A");
    expect(kinds(peers.at(29_000))).toEqual(["askStatus"]);
    expect(peers.at(30_000)).toEqual([{ kind: "drop", peer: "A", reason: "unverifiedNetwork" }]);
  });

  it("is asked for its status every five minutes, and on a wish four seconds after the last", () => {
    const peers = world();
    peers.join("A");
    peers.at(1000);
    expect(peers.tell("wantStatus", { peer: "A" })).toEqual([]);
    expect(kinds(peers.at(4000))).toEqual(["askStatus"]);
    expect(peers.at(20_000)).toEqual([]);
    expect(kinds(peers.at(304_000))).toEqual(["askStatus", "ping"]);
  });

  it("is asked for metadata after the handshake, and when a ping shows a change, but not too often", () => {
    const peers = world();
    peers.connect("A");
    expect(kinds(peers.tell("status", { peer: "A", status: statusAt() }))).toEqual(["usable", "askMetadata"]);
    peers.tell("metadata", { peer: "A", metadata: metadataOn([], 4n) });
    expect(peers.tell("pinged", { peer: "A", seqNumber: 5n })).toEqual([]);
    expect(kinds(peers.at(10_000))).toEqual(["askMetadata"]);
    peers.tell("metadata", { peer: "A", metadata: metadataOn([], 5n) });
    peers.tell("pinged", { peer: "A", seqNumber: 5n });
    expect(peers.at(25_000)).toEqual([]);
  });

  it("is dropped after two missed pings in a row, without blame", () => {
    const peers = world();
    peers.join("A");
    const miss = () => kinds(peers.tell("pingMissed", { peer: "A" }));
    miss();
    peers.tell("pinged", { peer: "A", seqNumber: 0n });
    expect([miss(), miss()]).toEqual([[], ["gone", "drop"]]);
    expect(peers.score("A")).toBe(0);
  });

  it("votes for the best finalized checkpoint, and may have the best head if it has got that far", () => {
    const peers = world();
    expect(peers.set.bestChain()).toBeUndefined();
    const claims = {
      A: statusAt(40, 3),
      B: statusAt(41, 3),
      C: statusAt(99, 1),
      D: statusAt(42, 4),
      E: statusAt(9, 3, 1),
    };
    for (const [peer, status] of Object.entries(claims)) peers.join(peer, { status });
    expect(peers.set.bestChain()).toMatchObject({
      finalized: { epoch: 3, peers: ["A", "B"] },
      head: { slot: 42, peers: ["D"] },
    });
  });
});

describe("pruning", () => {
  it("leaves the useless and the crowded, and keeps scarce subnets and chosen peers, once it knows them", () => {
    const peers = world({ targetPeers: 9, trustedPeers: ["trusted"] });
    const direction = "outbound";
    peers.tell("needSubnets", { subnets: { attnets: [1], syncnets: [], columns: [] } });
    const subnets = { trusted: [], bare: [], poor: [9], alone: [2] };
    for (const index of times(4)) Object.assign(subnets, { [`needed${index}`]: [1], [`crowd${index}`]: [3] });
    for (const [peer, list] of Object.entries(subnets)) peers.join(peer, { direction, subnets: list });
    peers.fault("poor", "major");
    for (const peer of ["crowd0", "crowd1", "crowd3"]) peers.tell("usefulBlocks", { peer, count: 10 });
    expect(only("drop", peers.at(0))).toEqual([]);
    expect(only("drop", peers.at(30_000)).map(({ peer }) => peer)).toEqual(["poor", "bare", "crowd2"]);
  });

  it("never takes the outbound peers below their share", () => {
    const peers = world({
      targetPeers: 3,
      discovers: true,
      staticPeers: ["S", "T", "U"].map((peer) => ({ address: peer, peer })),
    });
    for (const peer of ["A", "B"]) peers.join(peer, { direction: "outbound" });
    for (const peer of ["S", "T", "U"]) peers.join(peer);
    expect(only("drop", peers.at(MINUTE))).toHaveLength(1);
  });
});

describe("scores and bans", () => {
  it("adds four scorers", () => {
    const peers = world();
    peers.join("A", { status: statusAt(68) });
    peers.join("B", { status: statusAt(100) });
    peers.at(0);
    peers.fault("A", "minor");
    peers.tell("usefulBlocks", { peer: "A", count: 32 });
    peers.tell("gossipScore", { peer: "A", score: -7000 });
    expect(peers.set.scoreOf("A", 0)).toEqual({ badResponses: -1, usefulBlocks: 0.5, status: 0.25, gossip: -3 });
    expect(peers.set.scoreOf("A", 2 * MINUTE).badResponses).toBe(-0.5);
    peers.tell("gossipScore", { peer: "B", score: -3000 });
    expect(peers.score("B")).toBe(0.5);
    expect(kinds(peers.tell("gossipScore", { peer: "B", score: -16_000 }))).toEqual(["banned", "gone", "drop"]);
  });

  it("forgives rare faults, and bans when they add up across connections, longer each time", () => {
    const peers = world();
    peers.join("A");
    peers.fault("A", "major");
    peers.at(10 * MINUTE);
    expect(peers.fault("A", "major")).toEqual([]);
    peers.tell("disconnected", { peer: "A" });
    peers.connect("A");
    expect(peers.fault("A", "major")).toEqual([
      { kind: "banned", peer: "A", until: 15 * MINUTE },
      { kind: "drop", peer: "A", reason: "banned" },
    ]);
    peers.at(15 * MINUTE - 1);
    expect(peers.connect("A")).toEqual([{ kind: "drop", peer: "A", reason: "banned" }]);
    peers.at(15 * MINUTE);
    expect(kinds(peers.connect("A"))).toEqual(["askStatus"]);
    expect(peers.fault("A")[0]).toMatchObject({ until: 35 * MINUTE });
  });

  it("bans one that keeps coming back from another chain, but not one that we keep dialling", () => {
    const peers = world();
    for (const _ of times(4)) {
      for (const direction of ["inbound", "outbound"]) {
        peers.connect(direction, { direction });
        peers.tell("irrelevant", { peer: direction });
      }
    }
    expect(peers.set.bans.inForce(0).peers).toEqual(["inbound"]);
  });

  it("closes an address after five bans, to all but trusted peers, until they end", () => {
    const peers = world({ trustedPeers: ["T"] });
    const ip = "192.0.2.1";
    for (const index of times(5)) peers.connect(`P${index}`, { ip }) && peers.fault(`P${index}`);
    expect(peers.connect("A", { ip })).toMatchObject([{ reason: "banned" }]);
    expect(kinds(peers.connect("T", { ip }))).toEqual(["askStatus"]);
    peers.at(5 * MINUTE);
    expect(kinds(peers.connect("A", { ip }))).toEqual(["askStatus"]);
  });

  it("carries a bounded number of bans over a restart, except for a peer that is trusted by then", () => {
    const before = world();
    for (const index of times(MAX_BANS + 1)) before.fault(`P${index}`);
    const after = world({ memory: before.set.memory(0), trustedPeers: ["P2"] }, MINUTE);
    expect(["P0", "P1", "P2"].flatMap((peer) => kinds(after.connect(peer)))).toEqual([
      "askStatus",
      "drop",
      "askStatus",
    ]);
  });

  it("keeps its limits, never bans a trusted peer, and pairs each `usable` with a `gone`, whatever happens", () => {
    const names = ["join", "disconnected", "irrelevant", "pingMissed", "fault", "find", "wait"];
    const step = fc.tuple(fc.constantFrom(...names), fc.constantFrom("T", ..."ABCDEFGH"));
    const property = fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
      const peers = world({ targetPeers: 3, discovers: true, trustedPeers: ["T"] });
      const usable = new Set();
      let now = 0;
      const run = {
        join: (peer) =>
          peers.ids().includes(peer)
            ? []
            : [...peers.connect(peer), ...peers.tell("status", { peer, status: statusAt() })],
        fault: peers.fault,
        find: peers.find,
        wait() {
          now += 40_000;
          return peers.at(now);
        },
      };
      for (const [name, peer] of steps) {
        for (const action of run[name]?.(peer) ?? peers.tell(name, { peer })) {
          if (action.kind === "usable") usable.add(action.peer);
          if (action.kind === "gone") expect(usable.delete(action.peer)).toBe(true);
          if (action.kind === "dial") expect(peers.set.bans.has(action.target, now)).toBe(false);
        }
        expect(new Set(peers.ids())).toEqual(usable);
        expect(peers.ids().filter((each) => each !== "T").length).toBeLessThanOrEqual(2);
        expect(peers.set.bans.has("T", now)).toBe(false);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });
});

describe("columns", () => {
  const needing = (columns) => ({ subnets: { attnets: [], syncnets: [], columns } });

  it("are sought beyond the target, and those without any peer first", () => {
    const peers = world({ targetPeers: 9, discovers: true });
    for (const at of times(9)) peers.join(`P${at}`, { direction: "outbound", columns: [1] });
    peers.join("Q", { direction: "outbound", columns: [2] });
    peers.tell("disconnected", { peer: "P0" });
    peers.tell("needSubnets", needing([1, 2, 3]));
    expect(peers.set.wants()).toMatchObject({ peers: false, columns: [2, 3] });
    for (const column of [1, 2, 3, 4]) peers.find(`keeps ${column}`, { columns: [column] });
    expect(only("dial", peers.at(1000)).map(({ target }) => target)).toEqual(["keeps 3"]);
  });

  it("all stay covered through pruning", () => {
    const holdings = fc.array(fc.uniqueArray(fc.nat(31), { maxLength: 4 }), { minLength: 10, maxLength: 30 });
    const covers = fc.property(holdings, (kept) => {
      const peers = world({ targetPeers: 9 });
      peers.tell("needSubnets", needing(times(8)));
      for (const [at, columns] of kept.entries()) peers.join(`P${at}`, { direction: "outbound", columns });
      peers.at(21_000);
      const covered = (lists) => times(8).filter((column) => lists.some((list) => list.includes(column)));
      expect(peers.ids()).toHaveLength(9);
      expect(covered(peers.set.list().map(({ columns }) => columns))).toEqual(covered(kept));
    });
    fc.assert(covers, { seed: 5, numRuns: 100 });
  });
});
