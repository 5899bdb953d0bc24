// How much gossip a peer may send, and how much may await a verdict.
import type { PeerId } from "../thread-calls.ts";
import type { WireTopic } from "./calls.ts";

/** In slots' worth of a topic's `maxPerSlot`: what may be pending, and what a peer may send beyond that rate. */
const PENDING_SLOTS = 4;
const BURST_SLOTS = 4;
/** Of blocks and payloads, and of all else. */
const MAX_URGENT_BYTES = 128 * 2 ** 20;
const MAX_OTHER_BYTES = 128 * 2 ** 20;
/** Whatever the memory budget, a peer's half holds the largest message. */
const MIN_LANE_BYTES = 32 * 2 ** 20;
/** About what a pending message holds on both threads, however short it is. */
const MIN_MESSAGE_BYTES = 1024;

/** Large messages count as several, so that a slot's worth of any topic unpacks to no more than this. */
const MAX_BYTES_PER_SLOT = 16 * 2 ** 20;

function costOf({ maxPerSlot, maxSize }: WireTopic, size: number): number {
  return Math.max(1, Math.floor((Math.min(size, maxSize) * maxPerSlot) / MAX_BYTES_PER_SLOT));
}

export type Arrival = "allowed" | "excess" | "flood";

/** Counts each peer's messages on a topic, repeats included. Those that are accepted are given back. */
export class RateLimits {
  private readonly sent = new Map<WireTopic, Map<PeerId, number>>();

  /** Gives `flood` once for each further burst of excess. */
  arrive(topic: WireTopic, peer: PeerId, size: number): Arrival {
    const byPeer = this.sent.get(topic) ?? new Map<PeerId, number>();
    this.sent.set(topic, byPeer);
    const burst = topic.maxPerSlot * BURST_SLOTS;
    const count = (byPeer.get(peer) ?? 0) + costOf(topic, size);
    byPeer.set(peer, count < 2 * burst ? count : burst);
    if (count <= burst) return "allowed";
    return count < 2 * burst ? "excess" : "flood";
  }

  giveBack(topic: WireTopic, peer: PeerId, size: number): void {
    this.forgive(topic, peer, costOf(topic, size));
  }

  passSlots(slots: number): void {
    for (const [topic, byPeer] of this.sent) {
      for (const peer of byPeer.keys()) this.forgive(topic, peer, slots * topic.maxPerSlot);
    }
  }

  private forgive(topic: WireTopic, peer: PeerId, count: number): void {
    const byPeer = this.sent.get(topic);
    const left = (byPeer?.get(peer) ?? 0) - count;
    if (left > 0) byPeer?.set(peer, left);
    else byPeer?.delete(peer);
  }
}

/** One peer may fill half of each limit. */
export class PendingLimits {
  private readonly used = new Map<string, number>();

  constructor(private readonly scale = 1) {}

  /** Gives what frees the room again, or nothing if there is none. */
  reserve({ id, maxPerSlot, isUrgent }: WireTopic, peer: PeerId, size: number): (() => void) | undefined {
    const [lane, usualBytes] = isUrgent ? ["urgent", MAX_URGENT_BYTES] : ["other", MAX_OTHER_BYTES];
    const maxBytes = Math.max(MIN_LANE_BYTES, usualBytes * this.scale);
    const bytes = Math.max(size, MIN_MESSAGE_BYTES);
    const maxCount = maxPerSlot * PENDING_SLOTS;
    const charges = [
      { account: lane, amount: bytes, limit: maxBytes },
      { account: lane + peer, amount: bytes, limit: maxBytes / 2 },
      { account: id, amount: 1, limit: maxCount },
      { account: id + peer, amount: 1, limit: maxCount / 2 },
    ];
    if (charges.some(({ account, amount, limit }) => (this.used.get(account) ?? 0) + amount > limit)) return undefined;
    for (const { account, amount } of charges) this.charge(account, amount);
    return () => {
      for (const { account, amount } of charges) this.charge(account, -amount);
    };
  }

  private charge(account: string, amount: number): void {
    const total = (this.used.get(account) ?? 0) + amount;
    if (total === 0) this.used.delete(account);
    else this.used.set(account, total);
  }
}
