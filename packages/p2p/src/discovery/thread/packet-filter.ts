// The library's own limiter bans an address for good, which a forged sender turns against any node, and never forgets.
import { RecentMap } from "@cresset/spec";
import { type AddressFilter, senderOf } from "../address-filter.ts";
import type { DropReason } from "../calls.ts";

/** A node that searches through us sends a few packets a minute. */
export const SENDER_QUOTA = { burst: 100, perSecond: 10 } as const;
/** Milliseconds of work on packets that we did not ask for. One handshake takes about 15. */
export const WORK_QUOTA = { burst: 3000, perSecond: 250 } as const;
/** A challenge, and an answer of 16 records. */
const PACKETS_PER_ANSWER = 8;
const MAX_SENDERS = 8192;
const MAX_EXPECTED_SENDERS = 512;

class Allowance {
  private left: number;

  constructor(
    private readonly quota: { readonly burst: number; readonly perSecond: number },
    private time: number,
  ) {
    this.left = quota.burst;
  }

  remainsAt(now: number): boolean {
    this.left = Math.min(this.quota.burst, this.left + ((now - this.time) * this.quota.perSecond) / 1000);
    this.time = now;
    return this.left >= 1;
  }

  spend(amount: number): void {
    this.left -= amount;
  }
}

/** Decides on a packet before anything in it is read. */
export class PacketFilter {
  private readonly senders = new RecentMap<string, Allowance>(MAX_SENDERS);
  private readonly expected = new RecentMap<string, number>(MAX_EXPECTED_SENDERS);
  private readonly work: Allowance;

  constructor(
    private readonly lists: AddressFilter,
    private readonly limitSenders: boolean,
    private readonly now: () => number,
  ) {
    this.work = new Allowance(WORK_QUOTA, now());
  }

  /** Lets an answer through a flood. Never for a request that a packet provoked, or a flood would feed itself. */
  expectAnswer(host: string): void {
    this.expected.set(host, PACKETS_PER_ANSWER);
  }

  /** Calls `handle`, or says why not. */
  admit(host: string, handle: () => void): DropReason | undefined {
    if (!this.lists.allows(host)) return "denied";
    const expected = this.expected.get(host) ?? 0;
    if (expected > 0) {
      this.expected.set(host, expected - 1);
      handle();
      return undefined;
    }
    const start = this.now();
    if (this.limitSenders) {
      const sender = senderOf(host);
      const allowance = this.senders.get(sender) ?? new Allowance(SENDER_QUOTA, start);
      this.senders.set(sender, allowance);
      if (!allowance.remainsAt(start)) return "rate";
      allowance.spend(1);
    }
    if (!this.work.remainsAt(start)) return "busy";
    try {
      handle();
    } finally {
      this.work.spend(this.now() - start);
    }
    return undefined;
  }
}
