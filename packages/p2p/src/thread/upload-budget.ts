// The cap on upload. All traffic draws on one allowance, and each kind stops at its own level, the least useful first.

/** The share of a full allowance that must be left for each kind. Our own messages and requests need none. */
const FLOORS = { history: 0.75, announcement: 0.75, vote: 0.25, block: 0 } as const;
export type Traffic = keyof typeof FLOORS;

/** Longer than the lulls between a slot's bursts of gossip, or history would get what forwarding could have used. */
const SAVED_MS = 6000;
/** About what encryption, multiplexing, TCP or QUIC, and IP add to a packet. */
const PACKET = { bytes: 1400, overhead: 64 };

export class UploadBudget {
  /** Since the start, with the packets' overhead. */
  spent = 0;
  private readonly most: number;
  private left: number;
  private time: number;

  constructor(
    private readonly bytesPerSecond: number = Number.POSITIVE_INFINITY,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.most = (bytesPerSecond * SAVED_MS) / 1000;
    this.left = this.most;
    this.time = now();
  }

  /** `before` is what goes out in the same write. A debt holds back all that is optional until it is paid. */
  spend(bytes: number, before = 0): void {
    const packets = Math.ceil((before + bytes) / PACKET.bytes) - Math.ceil(before / PACKET.bytes);
    const cost = bytes + packets * PACKET.overhead;
    this.spent += cost;
    if (Number.isFinite(this.most)) this.left = this.refilled() - cost;
  }

  /** The milliseconds until this kind may send, if nothing else is sent meanwhile. */
  delayOf(traffic: Traffic): number {
    if (!Number.isFinite(this.most)) return 0;
    return Math.max(0, ((FLOORS[traffic] * this.most - this.refilled()) * 1000) / this.bytesPerSecond);
  }

  private refilled(): number {
    const now = this.now();
    this.left = Math.min(this.most, this.left + ((now - this.time) * this.bytesPerSecond) / 1000);
    this.time = now;
    return this.left;
  }
}
