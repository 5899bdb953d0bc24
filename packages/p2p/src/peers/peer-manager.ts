import { type Cancel, describeError } from "@cresset/spec";
import type { Registry } from "prom-client";
import type { Wants } from "../discovery/calls.ts";
import type { Candidate } from "../discovery/read-record.ts";
import type { PeerId, ToNetwork } from "../thread-calls.ts";
import { location } from "./addresses.ts";
import { Handshake, type HandshakeListener, type HandshakeParts } from "./handshake.ts";
import type { PeerFile } from "./peer-file.ts";
import { PeerMetrics } from "./peer-metrics.ts";
import type { PeerSet } from "./peer-set.ts";
import {
  type Dial,
  GOODBYE,
  type GoodbyeReason,
  type PeerAction,
  type PeerEvent,
  type Severity,
} from "./peer-types.ts";

export interface PeerManagerParts extends HandshakeParts {
  readonly peers: PeerSet;
  readonly file: PeerFile;
  readonly network: ToNetwork;
  readonly registry: Registry;
  readonly gossipScoreOf: (peer: PeerId) => number;
  /** Called every second, with what the peer set lacks. */
  readonly onWants: (wants: Wants) => void;
}

const TICK_MS = 250;
const REVIEW_MS = 1000;
/** A new ban, or new metadata, is saved at the next review. */
const SAVE_MS = 60_000;

/** Carries out what `PeerSet` decides. */
export class PeerManager implements HandshakeListener {
  readonly handshake: Handshake;
  private readonly metrics: PeerMetrics;
  private cancelTick: Cancel | undefined;
  private reviewAt = 0;
  private saveAt = 0;
  private savedSequence: bigint | undefined;
  private sentBans = "";
  private isClosed = false;

  constructor(private readonly parts: PeerManagerParts) {
    this.handshake = new Handshake(parts, this);
    this.metrics = new PeerMetrics(parts.registry, parts.peers, parts.slotClock.clock);
  }

  start(): void {
    const { clock } = this.parts.slotClock;
    this.cancelTick = clock.at(clock.now() + TICK_MS, () => this.start());
    this.handle({ kind: "tick" });
    if (clock.now() >= this.reviewAt) this.review(clock.now());
  }

  handle(event: PeerEvent): void {
    if (this.isClosed) return;
    if (event.kind === "goodbye") this.metrics.goodbyes.inc({ direction: "received", reason: event.reason });
    for (const action of this.parts.peers.handle(event, this.parts.slotClock.clock.now())) {
      this.perform(action).catch((error) =>
        this.parts.logger.warn({ err: error }, `Peer upkeep failed: ${action.kind}`),
      );
    }
  }

  offer({ peerId: peer, addresses, enr, nextFork, attnets, syncnets, custodyGroupCount }: Candidate): void {
    const columns = this.parts.columns.of(peer, custodyGroupCount);
    const candidate = {
      peer,
      addresses: addresses.map(location),
      enr,
      nextFork,
      subnets: { attnets, syncnets, columns },
    };
    this.handle({ kind: "found", candidate });
  }

  fault(peer: PeerId, rule: string, severity: Severity): void {
    this.parts.logger.debug({ peer, rule, severity }, "A peer is at fault");
    this.metrics.faults.inc({ rule });
    this.handle({ kind: "fault", peer, severity });
  }

  leaveIrrelevant(peer: PeerId, problem: string): void {
    const { peers, logger } = this.parts;
    const address = peers.list().find((each) => each.peer === peer)?.address;
    if (address === undefined) return;
    // The operator should hear why a peer of their own choice is of no use.
    logger[peers.isChosen(peer) ? "warn" : "debug"]({ peer, address }, `Leaving a peer: ${problem}`);
    this.handle({ kind: "irrelevant", peer });
  }

  /** Lets the network thread refuse the banned before they can send anything. */
  sendBans(): void {
    const bans = this.parts.peers.refusals(this.parts.slotClock.clock.now());
    const text = JSON.stringify(bans);
    if (text !== this.sentBans) this.parts.network.notify("refuse", bans);
    this.sentBans = text;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.cancelTick?.();
    const partings = this.parts.peers.list().map(({ peer }) => this.drop(peer, "shutdown"));
    await Promise.all([...partings, this.cancelTick && this.save()]);
  }

  private review(now: number): void {
    const { peers, metadata, gossipScoreOf, onWants } = this.parts;
    this.reviewAt = now + REVIEW_MS;
    for (const { peer } of peers.list()) this.handle({ kind: "gossipScore", peer, score: gossipScoreOf(peer) });
    this.sendBans();
    onWants(peers.wants());
    if (now >= this.saveAt || metadata.value.seqNumber !== this.savedSequence) void this.save();
  }

  private save(): Promise<void> {
    const { file, peers, metadata, slotClock } = this.parts;
    const now = slotClock.clock.now();
    this.saveAt = now + SAVE_MS;
    this.savedSequence = metadata.value.seqNumber;
    return file.save({ metadataSequence: Number(this.savedSequence), ...peers.memory(now) });
  }

  private async perform(action: PeerAction): Promise<void> {
    const { handlers, logger, slotClock } = this.parts;
    switch (action.kind) {
      case "dial":
        return this.dial(action);
      case "askStatus":
      case "askMetadata":
      case "ping":
        return this.handshake[action.kind](action.peer);
      case "drop":
        logger.debug({ peer: action.peer, reason: action.reason }, "Dropping a peer");
        return this.drop(action.peer, action.reason);
      case "banned": {
        const minutes = Math.round((action.until - slotClock.clock.now()) / 60_000);
        logger[this.parts.peers.isChosen(action.peer) ? "warn" : "debug"](
          { peer: action.peer, minutes },
          "Banned a peer",
        );
        this.metrics.bans.inc();
        this.saveAt = 0;
        return;
      }
      case "usable":
        return handlers.onPeerStatus(action.peer, action.status);
      case "custody":
        return handlers.onPeerColumns?.(action.peer, action.columns);
      case "gone":
        return handlers.onPeerGone(action.peer);
    }
  }

  private async dial({ target, addresses, failures, isStatic }: Dial): Promise<void> {
    const { network, logger } = this.parts;
    let peer: PeerId | undefined;
    for (const address of addresses) {
      if (peer !== undefined || this.isClosed) break;
      peer = await network.call("dial", address).catch((error) => {
        const fields = { address, cause: describeError(error) };
        if (!isStatic) logger.debug(fields, "Cannot reach a peer");
        else
          logger[failures <= 1 && !this.isClosed ? "warn" : "debug"](
            fields,
            "Cannot reach a static peer; will keep trying",
          );
        return undefined;
      });
    }
    this.metrics.dials.inc({ outcome: peer === undefined ? "failed" : "connected" });
    this.handle({ kind: "dialled", target, peer });
  }

  private async drop(peer: PeerId, reason: GoodbyeReason | undefined): Promise<void> {
    const { network, protocols } = this.parts;
    const { id, request } = protocols.goodbye;
    if (reason !== undefined) this.metrics.goodbyes.inc({ direction: "sent", reason });
    const lastRequest = reason && { protocol: id, body: request?.serialize(GOODBYE[reason]) };
    await network.call("hangUp", { peer, lastRequest }).catch(() => {});
  }
}
