// Whom we are connected to, whom we dial and whom we drop. It has no sockets and no clock: events in, actions out.
import { narrow, RecentMap } from "@cresset/spec";
import type { Wants } from "../discovery/calls.ts";
import type { Connected, PeerId, Refusals } from "../thread-calls.ts";
import { addressGroup } from "./addresses.ts";
import { type Ban, Bans } from "./bans.ts";
import { type BestChain, bestChainAmong } from "./best-chain.ts";
import { Candidates, type RememberedPeer } from "./candidates.ts";
import { Coverage, subnetsOf, WANTED_PEERS_PER_SUBNET } from "./coverage.ts";
import { chooseDials } from "./dial-plan.ts";
import { MAX_PEERS_PER_ADDRESS, type PeerLimits, peerLimits } from "./peer-limits.ts";
import {
  type GoodbyeReason,
  NO_SUBNETS,
  type PeerAction,
  type PeerEvent,
  type PeerInfo,
  type SessionEvent,
} from "./peer-types.ts";
import { choosePeersToPrune } from "./pruning.ts";
import { BAN_SCORE, type ScoreParts, Scores, totalOf } from "./scores.ts";
import { Session } from "./session.ts";
import { type StaticAddress, StaticPeers } from "./static-peers.ts";

export const MAX_FORMER_PEERS = 512;
const PLAN_INTERVAL_MS = 1000;
const PRUNE_INTERVAL_MS = 30_000;
const SAFE_FROM_PRUNING_MS = 20_000;

/** What outlasts a restart. */
export interface PeerMemory {
  readonly bans: readonly Ban[];
  readonly peers: readonly RememberedPeer[];
}

export interface PeerSetOptions {
  readonly targetPeers: number;
  /** Without it, only static addresses are dialled. */
  readonly discovers: boolean;
  readonly staticPeers: readonly StaticAddress[];
  readonly trustedPeers: readonly PeerId[];
  readonly memory: PeerMemory;
  /** From 0 up to 1. */
  readonly random: () => number;
}

export class PeerSet {
  readonly limits: PeerLimits;
  readonly bans: Bans;
  readonly candidates: Candidates;
  private readonly sessions = new Map<PeerId, Session>();
  private readonly former = new RecentMap<PeerId, PeerInfo>(MAX_FORMER_PEERS);
  private readonly statics: StaticPeers;
  private readonly scores = new Scores();
  private needed = NO_SUBNETS;
  private bestHeadSlot = 0;
  private planAt = 0;
  private pruneAt = 0;

  constructor(
    private readonly options: PeerSetOptions,
    now: number,
  ) {
    const { targetPeers, discovers, staticPeers, memory, random } = options;
    this.limits = peerLimits(targetPeers, discovers);
    this.bans = new Bans(
      memory.bans.filter(({ peer }) => !this.isTrusted(peer)),
      now,
    );
    this.candidates = new Candidates(memory.peers, random);
    this.statics = new StaticPeers(staticPeers, random);
  }

  /** The connected peers. */
  list(): PeerInfo[] {
    return [...this.sessions.values()].map(({ info }) => this.withRecord(info));
  }

  /** Also those that are being dialled, and former peers. */
  listAll(): PeerInfo[] {
    const dialling = [
      ...this.statics.dialling(),
      ...this.candidates.dialling().map(({ peer, addresses }) => ({ peer, address: addresses[0] })),
    ].map((each): PeerInfo => this.withRecord({ ...each, direction: "outbound", state: "connecting" }));
    const all = [...this.former.values(), ...dialling, ...this.list()];
    return [...new Map(all.map((info) => [info.peer, info])).values()];
  }

  bestChain(): BestChain | undefined {
    return bestChainAmong(this.list());
  }

  scoreOf(peer: PeerId, now: number): ScoreParts {
    const session = this.sessions.get(peer);
    const status = session?.info.status;
    const lag = status && this.bestHeadSlot - narrow(status.headSlot);
    return this.scores.partsOf(peer, { lag, gossipScore: session?.gossipScore }, now);
  }

  /** What discovery should look for. */
  wants(): Wants {
    const { size } = this.sessions;
    const needed = size < this.limits.forSubnets ? this.needed : NO_SUBNETS;
    const coverage = new Coverage(this.list().map(subnetsOf));
    return { peers: size < this.limits.target, ...coverage.below(WANTED_PEERS_PER_SUBNET, needed) };
  }

  /** The operator named this peer. */
  isChosen(peer: PeerId): boolean {
    return this.isTrusted(peer) || this.statics.has(peer);
  }

  refusals(now: number): Refusals {
    return { ...this.bans.inForce(now), exempt: [...this.options.trustedPeers, ...this.statics.ids] };
  }

  memory(now: number): PeerMemory {
    return { bans: this.bans.toStore(now), peers: this.candidates.toStore(now) };
  }

  handle(event: PeerEvent, now: number): PeerAction[] {
    switch (event.kind) {
      case "tick":
        return [...this.upkeep(now), ...this.prune(now), ...this.dial(now)];
      case "found":
        this.candidates.add(event.candidate);
        return [];
      case "needSubnets":
        this.needed = event.subnets;
        return [];
      case "dialled": {
        const isConnected = event.peer !== undefined && this.sessions.has(event.peer);
        this.statics.onDialled(event.target, event.peer, isConnected, now);
        this.candidates.onDialled(event.target, isConnected, now);
        return [];
      }
      case "connected":
        return this.admit(event.connection, now);
      case "disconnected":
        return this.onDisconnected(event.peer, now);
      case "fault":
        this.scores.addFault(event.peer, event.severity, now);
        return this.judge(event.peer, now);
      default: {
        const session = this.sessions.get(event.peer);
        return session === undefined ? [] : this.handleInSession(session, event, now);
      }
    }
  }

  private handleInSession(session: Session, event: SessionEvent, now: number): PeerAction[] {
    const { peer } = event;
    switch (event.kind) {
      case "identified":
        session.info = { ...session.info, agent: event.agent };
        return [];
      case "status":
        session.onStatus(event.status, now);
        this.candidates.setGood(peer, totalOf(this.scoreOf(peer, now)) > -1 ? now : undefined);
        return [{ kind: "usable", peer, status: event.status }, ...session.requestsDue(now)];
      case "metadata":
        session.onMetadata(event.metadata, event.columns);
        return [{ kind: "custody", peer, columns: event.columns }];
      case "pinged":
        session.onPing(event.seqNumber);
        return session.requestsDue(now);
      case "pingMissed":
        session.onMissedPing();
        return session.isDead ? this.drop(peer, "fault", now) : [];
      case "wantStatus":
        session.wantStatus();
        return session.requestsDue(now);
      case "usefulBlocks":
        this.scores.addUsefulBlocks(peer, event.count, now);
        return [];
      case "gossipScore":
        session.gossipScore = event.score;
        return this.judge(peer, now);
      case "goodbye":
        if (["irrelevantNetwork", "lowScore", "banned"].includes(event.reason)) this.candidates.shelve(peer, now);
        return this.drop(peer, undefined, now);
      case "irrelevant":
        // A peer that we dialled did not ask to be judged.
        if (session.info.direction === "inbound") this.scores.addRefusedStatus(peer, now);
        this.candidates.shelve(peer, now);
        return [...this.drop(peer, "irrelevantNetwork", now), ...this.judge(peer, now)];
    }
  }

  private isTrusted(peer: PeerId): boolean {
    return this.options.trustedPeers.includes(peer);
  }

  private withRecord(info: PeerInfo): PeerInfo {
    return { ...info, ...this.candidates.recordOf(info.peer) };
  }

  private admit(connection: Connected, now: number): PeerAction[] {
    const { peer } = connection;
    const reason = this.reasonToRefuse(connection, now);
    if (reason !== undefined) return [{ kind: "drop", peer, reason }];
    const session = new Session(connection, now);
    this.sessions.set(peer, session);
    this.former.delete(peer);
    return session.requestsDue(now);
  }

  private reasonToRefuse({ peer, address, direction }: Connected, now: number): GoodbyeReason | undefined {
    if (this.bans.has(peer, now)) return "banned";
    if (direction === "outbound" || this.isChosen(peer)) return undefined;
    const strangers = [...this.sessions.values()].map(({ info }) => info).filter((info) => !this.isChosen(info.peer));
    const group = addressGroup(address);
    if (group !== undefined) {
      if (this.bans.inForce(now).groups.includes(group)) return "banned";
      const neighbours = strangers.filter((info) => addressGroup(info.address) === group);
      if (neighbours.length >= MAX_PEERS_PER_ADDRESS) return "tooManyPeers";
    }
    const { target, admitted, outbound } = this.limits;
    const inbound = strangers.filter((info) => info.direction === "inbound").length;
    const mostInbound = outbound === 0 ? admitted : target - outbound;
    return this.sessions.size >= admitted || inbound >= mostInbound ? "tooManyPeers" : undefined;
  }

  /** Bans a peer whose score has sunk, even if it has left. */
  private judge(peer: PeerId, now: number): PeerAction[] {
    if (this.isTrusted(peer) || this.bans.has(peer, now) || totalOf(this.scoreOf(peer, now)) > BAN_SCORE) return [];
    const info = this.sessions.get(peer)?.info ?? this.former.get(peer);
    const until = this.bans.add(peer, info && addressGroup(info.address), now);
    this.candidates.shelve(peer, now);
    return [{ kind: "banned", peer, until }, ...this.drop(peer, "banned", now)];
  }

  private drop(peer: PeerId, reason: GoodbyeReason | undefined, now: number): PeerAction[] {
    return this.sessions.has(peer) ? [...this.endSession(peer, now), { kind: "drop", peer, reason }] : [];
  }

  private onDisconnected(peer: PeerId, now: number): PeerAction[] {
    const actions = this.endSession(peer, now);
    const info = this.former.get(peer);
    if (info !== undefined) this.former.set(peer, { ...info, state: "disconnected" });
    return actions;
  }

  private endSession(peer: PeerId, now: number): PeerAction[] {
    const session = this.sessions.get(peer);
    if (session === undefined) return [];
    this.sessions.delete(peer);
    this.former.set(peer, { ...this.withRecord(session.info), state: "disconnecting" });
    this.statics.onDisconnected(peer, now - session.connectedAt, now);
    this.candidates.onDisconnected(peer, now - session.connectedAt, now);
    return session.info.status === undefined ? [] : [{ kind: "gone", peer }];
  }

  private upkeep(now: number): PeerAction[] {
    return [...this.sessions].flatMap(([peer, session]) =>
      session.hasMissedHandshake(now) ? this.drop(peer, "unverifiedNetwork", now) : session.requestsDue(now),
    );
  }

  private prune(now: number): PeerAction[] {
    const excess = this.sessions.size - this.limits.target;
    if (excess <= 0 || now < this.pruneAt) return [];
    this.pruneAt = now + PRUNE_INTERVAL_MS;
    const peers = [...this.sessions].map(([peer, { info, connectedAt }]) => ({
      peer,
      isOutbound: info.direction === "outbound",
      isProtected: this.isChosen(peer) || now - connectedAt < SAFE_FROM_PRUNING_MS,
      score: totalOf(this.scoreOf(peer, now)),
      subnets: subnetsOf(info),
    }));
    // Newcomers must not push out peers that have proved themselves before they can be compared.
    const newcomers = peers.filter(({ peer, isProtected }) => isProtected && !this.isChosen(peer)).length;
    return choosePeersToPrune(peers, excess - newcomers, this.needed, this.limits.outbound).flatMap((peer) =>
      this.drop(peer, "tooManyPeers", now),
    );
  }

  private dial(now: number): PeerAction[] {
    const mayDial = (peer: PeerId): boolean =>
      !this.sessions.has(peer) && !this.bans.has(peer, now) && this.former.get(peer)?.state !== "disconnecting";
    const staticDials = this.statics.startDials(mayDial, now);
    if (now < this.planAt) return staticDials;
    this.planAt = now + PLAN_INTERVAL_MS;
    this.bestHeadSlot = this.bestChain()?.head.slot ?? 0;
    if (!this.options.discovers) return staticDials;

    const due = this.candidates.due(now).filter(({ peer }) => mayDial(peer) && !this.statics.has(peer));
    const trustedDials = due.filter(({ peer }) => this.isTrusted(peer)).map((each) => this.candidates.startDial(each));
    const chosen = chooseDials(
      due.filter(({ peer }) => !this.isTrusted(peer)),
      {
        limits: this.limits,
        connected: this.list(),
        dialling: this.candidates.dialling(),
        needed: this.needed,
        bannedGroups: this.bans.inForce(now).groups,
      },
    );
    return [...staticDials, ...trustedDials, ...chosen.map((candidate) => this.candidates.startDial(candidate))];
  }
}
