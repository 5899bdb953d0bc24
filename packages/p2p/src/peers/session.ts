// One connected peer: what it has told us, and when to ask it again.
import type { Connected } from "../thread-calls.ts";
import type { PeerAction, PeerInfo, PeerMetadata, PeerStatus } from "./peer-types.ts";

const HANDSHAKE_MS = 30_000;
const PING_INTERVAL_MS = 30_000;
const STATUS_INTERVAL_MS = 300_000;
/** Other clients penalize more than about five status requests in 15 seconds, or two for metadata in five. */
const MIN_STATUS_INTERVAL_MS = 4000;
const MIN_METADATA_INTERVAL_MS = 10_000;
const MAX_MISSED_PINGS = 2;
const NEVER = Number.POSITIVE_INFINITY;

export class Session {
  info: PeerInfo;
  gossipScore = 0;
  private missedPings = 0;
  private statusAskedAt: number;
  private statusDueAt: number;
  private pingDueAt: number;
  private metadataAskedAt = -NEVER;
  private metadataDueAt = NEVER;

  constructor(
    connection: Connected,
    readonly connectedAt: number,
  ) {
    this.info = { ...connection, state: "connected" };
    this.statusAskedAt = connectedAt;
    this.statusDueAt = connectedAt;
    this.pingDueAt = connectedAt + PING_INTERVAL_MS;
  }

  /** The connection has died silently. That is nobody's fault: our own link may be the one that is down. */
  get isDead(): boolean {
    return this.missedPings >= MAX_MISSED_PINGS;
  }

  hasMissedHandshake(now: number): boolean {
    return this.info.status === undefined && now - this.connectedAt >= HANDSHAKE_MS;
  }

  onStatus(status: PeerStatus, now: number): void {
    if (this.info.status === undefined) {
      // A peer whose own request arrived has answered our question too.
      this.statusDueAt = now + STATUS_INTERVAL_MS;
      this.metadataDueAt = now;
    }
    this.info = { ...this.info, status };
  }

  onMetadata(metadata: PeerMetadata, columns: readonly number[]): void {
    this.info = { ...this.info, metadata, columns };
    this.metadataDueAt = NEVER;
  }

  onPing(seqNumber: bigint): void {
    this.missedPings = 0;
    if (this.info.status === undefined || seqNumber === this.info.metadata?.seqNumber) return;
    this.metadataDueAt = this.metadataAskedAt + MIN_METADATA_INTERVAL_MS;
  }

  onMissedPing(): void {
    this.missedPings++;
  }

  wantStatus(): void {
    this.statusDueAt = Math.min(this.statusDueAt, this.statusAskedAt + MIN_STATUS_INTERVAL_MS);
  }

  requestsDue(now: number): PeerAction[] {
    const { peer, status } = this.info;
    const actions: PeerAction[] = [];
    if (now >= this.statusDueAt) {
      this.statusAskedAt = now;
      this.statusDueAt = now + (status === undefined ? MIN_STATUS_INTERVAL_MS : STATUS_INTERVAL_MS);
      actions.push({ kind: "askStatus", peer });
    }
    if (now >= this.metadataDueAt) {
      this.metadataAskedAt = now;
      this.metadataDueAt = NEVER;
      actions.push({ kind: "askMetadata", peer });
    }
    if (now >= this.pingDueAt) {
      this.pingDueAt = now + PING_INTERVAL_MS;
      actions.push({ kind: "ping", peer });
    }
    return actions;
  }
}
