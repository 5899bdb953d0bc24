// Whom we are connected to, whom we dial and whom we drop. It has no sockets and no clock: events in, actions out.
import type { StatusV1 } from "../reqresp/protocols.ts";
import type { Connected, PeerId } from "../thread-calls.ts";

/** Version 1 of the protocol has no earliest slot. */
export type PeerStatus = StatusV1 & { readonly earliestAvailableSlot?: bigint };

export interface PeerInfo extends Connected {
  readonly agent?: string;
  /** Absent until the handshake is done. */
  readonly status?: PeerStatus;
}

/** An honest peer commits a `minor` fault now and then, a `major` one hardly ever, and a `fatal` one never. */
export type Severity = "minor" | "major" | "fatal";

export const GOODBYE = { shutdown: 1n, irrelevantNetwork: 2n, fault: 3n, tooManyPeers: 129n } as const;
export type GoodbyeReason = keyof typeof GOODBYE;

export type PeerEvent =
  | { readonly kind: "tick" }
  | { readonly kind: "connected"; readonly connection: Connected }
  | { readonly kind: "identified"; readonly peer: PeerId; readonly agent: string }
  | { readonly kind: "disconnected"; readonly peer: PeerId }
  | { readonly kind: "status"; readonly peer: PeerId; readonly status: PeerStatus }
  | { readonly kind: "irrelevant"; readonly peer: PeerId }
  | { readonly kind: "wantStatus"; readonly peer: PeerId }
  | { readonly kind: "fault"; readonly peer: PeerId; readonly severity: Severity }
  /** `peer` is absent if the dial failed. */
  | { readonly kind: "dialled"; readonly address: string; readonly peer?: PeerId };

export type PeerAction =
  | { readonly kind: "dial"; readonly address: string; readonly failures: number }
  | { readonly kind: "askStatus" | "ping"; readonly peer: PeerId }
  | { readonly kind: "drop"; readonly peer: PeerId; readonly reason: GoodbyeReason }
  | { readonly kind: "usable"; readonly peer: PeerId; readonly status: PeerStatus }
  | { readonly kind: "gone"; readonly peer: PeerId };

const HANDSHAKE_MS = 30_000;
const PING_INTERVAL_MS = 30_000;
const STATUS_INTERVAL_MS = 300_000;
/** Other clients penalize more than about five status requests in 15 seconds. */
const MIN_STATUS_INTERVAL_MS = 4000;
const FIRST_REDIAL_MS = 1000;
const LONGEST_REDIAL_MS = 30_000;
/** A connection that ends sooner counts as a failed dial, so that a peer which turns us away is not hammered. */
const STABLE_CONNECTION_MS = 60_000;
const PENALTIES: Record<Severity, number> = { minor: 1, major: 6, fatal: 10 };
const PENALTY_LIMIT = 10;
const PENALTY_HALF_LIFE_MS = 120_000;
const MAX_REMEMBERED_PENALTIES = 1024;
const SHUNNED_MS = 60_000;

interface Peer {
  info: PeerInfo;
  readonly connectedAt: number;
  statusAskedAt: number;
  statusDueAt: number;
  pingDueAt: number;
}

interface StaticPeer {
  readonly address: string;
  /** From the address, or from the last dial that worked. */
  peer: PeerId | undefined;
  failures: number;
  /** Infinity while a dial is under way. */
  dialAt: number;
}

export interface PeerSetOptions {
  /** Static peers are admitted beyond this. */
  readonly maxPeers: number;
  readonly staticPeers: readonly { readonly address: string; readonly peer?: PeerId }[];
  /** From 0 up to 1. */
  readonly random: () => number;
}

export class PeerSet {
  private readonly peers = new Map<PeerId, Peer>();
  private readonly statics: StaticPeer[];
  /** These outlast a connection, so that reconnecting wipes nothing. */
  private readonly penalties = new Map<PeerId, { points: number; at: number; shunnedUntil: number }>();

  constructor(private readonly options: PeerSetOptions) {
    this.statics = options.staticPeers.map(({ address, peer }) => ({ address, peer, failures: 0, dialAt: 0 }));
  }

  list(): PeerInfo[] {
    return [...this.peers.values()].map((peer) => peer.info);
  }

  handle(event: PeerEvent, now: number): PeerAction[] {
    if (event.kind === "tick") return [...this.dialsDue(now), ...this.upkeepDue(now)];
    if (event.kind === "connected") return this.admit(event.connection, now);
    if (event.kind === "dialled") return this.finishDial(event.address, event.peer, now);
    if (event.kind === "fault") return this.penalize(event.peer, event.severity, now);
    const peer = this.peers.get(event.peer);
    if (peer === undefined) return [];
    switch (event.kind) {
      case "identified":
        peer.info = { ...peer.info, agent: event.agent };
        return [];
      case "status":
        // A peer whose own request arrived has answered our question too.
        if (peer.info.status === undefined) peer.statusDueAt = now + STATUS_INTERVAL_MS;
        peer.info = { ...peer.info, status: event.status };
        return [{ kind: "usable", peer: event.peer, status: event.status }];
      case "wantStatus":
        peer.statusDueAt = Math.min(peer.statusDueAt, peer.statusAskedAt + MIN_STATUS_INTERVAL_MS);
        return this.upkeepOf(peer, now);
      case "irrelevant":
        return this.remove(event.peer, now, "irrelevantNetwork");
      case "disconnected":
        return this.remove(event.peer, now);
    }
  }

  private admit(connection: Connected, now: number): PeerAction[] {
    const id = connection.peer;
    if (now < (this.penalties.get(id)?.shunnedUntil ?? 0)) return [{ kind: "drop", peer: id, reason: "fault" }];
    const isStatic = connection.direction === "outbound" || this.statics.some(({ peer }) => peer === id);
    if (!isStatic && this.peers.size >= this.options.maxPeers) {
      return [{ kind: "drop", peer: id, reason: "tooManyPeers" }];
    }
    const peer = {
      info: connection,
      connectedAt: now,
      statusAskedAt: now,
      statusDueAt: now,
      pingDueAt: now + PING_INTERVAL_MS,
    };
    this.peers.set(id, peer);
    return this.upkeepOf(peer, now);
  }

  private remove(id: PeerId, now: number, reason?: GoodbyeReason): PeerAction[] {
    const peer = this.peers.get(id);
    if (peer === undefined) return [];
    this.peers.delete(id);
    for (const each of this.statics) {
      if (each.peer !== id || each.dialAt === Number.POSITIVE_INFINITY) continue;
      if (now - peer.connectedAt >= STABLE_CONNECTION_MS) each.failures = 0;
      this.backOff(each, now);
    }
    const actions: PeerAction[] = peer.info.status === undefined ? [] : [{ kind: "gone", peer: id }];
    return reason === undefined ? actions : [...actions, { kind: "drop", peer: id, reason }];
  }

  private penalize(id: PeerId, severity: Severity, now: number): PeerAction[] {
    const earlier = this.penalties.get(id) ?? { points: 0, at: now, shunnedUntil: 0 };
    const decay = 0.5 ** (Math.max(0, now - earlier.at) / PENALTY_HALF_LIFE_MS);
    const points = Math.min(PENALTY_LIMIT, earlier.points * decay + PENALTIES[severity]);
    const shunnedUntil = points >= PENALTY_LIMIT ? now + SHUNNED_MS : earlier.shunnedUntil;
    this.penalties.delete(id);
    this.penalties.set(id, { points, at: now, shunnedUntil });
    const [oldest] = this.penalties.keys();
    if (this.penalties.size > MAX_REMEMBERED_PENALTIES) this.penalties.delete(oldest);
    return points >= PENALTY_LIMIT ? this.remove(id, now, "fault") : [];
  }

  private dialsDue(now: number): PeerAction[] {
    const due = this.statics.filter(({ peer, dialAt }) => dialAt <= now && !(peer && this.peers.has(peer)));
    for (const each of due) each.dialAt = Number.POSITIVE_INFINITY;
    return due.map(({ address, failures }) => ({ kind: "dial", address, failures }));
  }

  private finishDial(address: string, peer: PeerId | undefined, now: number): PeerAction[] {
    for (const each of this.statics.filter((candidate) => candidate.address === address)) {
      each.peer = peer ?? each.peer;
      if (peer !== undefined && this.peers.has(peer)) each.dialAt = now;
      else this.backOff(each, now);
    }
    return [];
  }

  private backOff(peer: StaticPeer, now: number): void {
    const wait = Math.min(LONGEST_REDIAL_MS, FIRST_REDIAL_MS * 2 ** peer.failures++);
    peer.dialAt = now + wait * (0.75 + this.options.random() / 4);
  }

  private upkeepDue(now: number): PeerAction[] {
    return [...this.peers.values()].flatMap((peer) => this.upkeepOf(peer, now));
  }

  private upkeepOf(peer: Peer, now: number): PeerAction[] {
    const { peer: id, status } = peer.info;
    if (status === undefined && now - peer.connectedAt >= HANDSHAKE_MS) return this.remove(id, now, "fault");
    const actions: PeerAction[] = [];
    if (now >= peer.statusDueAt) {
      peer.statusAskedAt = now;
      peer.statusDueAt = now + (status === undefined ? MIN_STATUS_INTERVAL_MS : STATUS_INTERVAL_MS);
      actions.push({ kind: "askStatus", peer: id });
    }
    if (now >= peer.pingDueAt) {
      peer.pingDueAt = now + PING_INTERVAL_MS;
      actions.push({ kind: "ping", peer: id });
    }
    return actions;
  }
}
