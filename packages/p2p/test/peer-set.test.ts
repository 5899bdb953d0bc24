import { describe, expect, it } from "vitest";
import { PeerSet } from "../src/peers/peer-set.ts";

const status = { headSlot: 1n };
const connected = (peer: string, direction = "inbound") => ({
  kind: "connected",
  connection: { peer, direction, address: "" },
});
const peerSet = (staticPeers = [], maxPeers = 10) => new PeerSet({ maxPeers, staticPeers, random: () => 1 });
const kinds = (actions) => actions.map(({ kind }) => kind);

describe("the peer set", () => {
  it("dials a static peer with a growing wait, and starts afresh after a stable connection", () => {
    const peers = peerSet([{ address: "a" }]);
    const dialTimes = [];
    for (let now = 0; now < 100_000; now += 1000) {
      if (peers.handle({ kind: "tick" }, now).length === 0) continue;
      dialTimes.push(now / 1000);
      peers.handle({ kind: "dialled", address: "a" }, now);
    }
    expect(dialTimes).toEqual([0, 1, 3, 7, 15, 31, 61, 91]);
    peers.handle({ kind: "tick" }, 200_000);
    peers.handle(connected("A", "outbound"), 200_000);
    peers.handle({ kind: "dialled", address: "a", peer: "A" }, 200_000);
    peers.handle({ kind: "status", peer: "A", status }, 200_000);
    expect(kinds(peers.handle({ kind: "tick" }, 260_000))).toEqual(["ping"]);
    expect(kinds(peers.handle({ kind: "disconnected", peer: "A" }, 260_000))).toEqual(["gone"]);
    expect(kinds(peers.handle({ kind: "tick" }, 261_000))).toEqual(["dial"]);
  });

  it("never dials a peer that came by itself", () => {
    const peers = peerSet();
    peers.handle(connected("A"), 0);
    peers.handle({ kind: "disconnected", peer: "A" }, 0);
    expect(peers.handle({ kind: "tick" }, 1e9)).toEqual([]);
  });

  it("admits only static peers beyond the limit", () => {
    const peers = peerSet([{ address: "s", peer: "S" }], 1);
    peers.handle(connected("A"), 0);
    expect(peers.handle(connected("B"), 0)).toEqual([{ kind: "drop", peer: "B", reason: "tooManyPeers" }]);
    expect(kinds(peers.handle(connected("S"), 0))).toEqual(["askStatus"]);
  });

  it("drops a peer that never gives its status", () => {
    const peers = peerSet();
    peers.handle(connected("A"), 0);
    expect(kinds(peers.handle({ kind: "tick" }, 29_000))).toEqual(["askStatus"]);
    expect(kinds(peers.handle({ kind: "tick" }, 30_000))).toEqual(["drop"]);
  });

  it("puts off a wish for a status until four seconds after the last", () => {
    const peers = peerSet();
    peers.handle(connected("A"), 0);
    peers.handle({ kind: "status", peer: "A", status }, 0);
    expect(peers.handle({ kind: "wantStatus", peer: "A" }, 1000)).toEqual([]);
    expect(kinds(peers.handle({ kind: "tick" }, 4000))).toEqual(["askStatus"]);
    expect(peers.handle({ kind: "tick" }, 20_000)).toEqual([]);
  });

  it("forgives rare faults, and shuns a peer for a minute when they add up, across connections", () => {
    const peers = peerSet();
    const fault = (now) => kinds(peers.handle({ kind: "fault", peer: "A", severity: "major" }, now));
    peers.handle(connected("A"), 0);
    expect([fault(0), fault(600_000)]).toEqual([[], []]);
    peers.handle({ kind: "disconnected", peer: "A" }, 600_000);
    peers.handle(connected("A"), 600_000);
    expect(fault(601_000)).toEqual(["drop"]);
    expect(kinds(peers.handle(connected("A"), 660_000))).toEqual(["drop"]);
    expect(kinds(peers.handle(connected("A"), 661_000))).toEqual(["askStatus"]);
  });
});
