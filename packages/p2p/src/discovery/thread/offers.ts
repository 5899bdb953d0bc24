import type { ENR } from "@chainsafe/enr";
import { RecentMap } from "@cresset/spec";
import type { Wants } from "../calls.ts";
import { type Candidate, forkDigestOf } from "../read-record.ts";

const MAX_KNOWN = 1024;
/** A node that was passed over may suit later, but the dialler need not hear of it with every answer. */
const REPEAT_MS = 5000;
const MAX_AGE_MS = 1_800_000;
const MAX_OFFERS_AT_ONCE = 64;

interface Known {
  readonly candidate: Candidate;
  readonly seq: bigint;
  readonly digest: string;
  seenAt: number;
  offeredAt: number;
}

/** Remembers the nodes of our chain that were seen lately, so that a new need is often met without a search. */
export class Offers {
  wants: Wants = { peers: false };
  private digests: readonly string[] = [];
  private readonly known = new RecentMap<string, Known>(MAX_KNOWN);

  constructor(
    private readonly read: (record: ENR) => Candidate | undefined,
    private readonly offer: (candidate: Candidate) => void,
    private readonly now: () => number,
  ) {}

  seek(wants: Wants, digests: readonly string[]): void {
    this.wants = wants;
    this.digests = digests;
    const due = [...this.known.values()].filter((known) => this.isDue(known));
    for (const known of due.slice(-MAX_OFFERS_AT_ONCE)) this.offerIfDue(known);
  }

  isOnOurChain(record: ENR): boolean {
    return this.digests.includes(forkDigestOf(record) ?? "");
  }

  saw(record: ENR): void {
    let known = this.known.get(record.nodeId);
    if (known === undefined || known.seq < record.seq) {
      this.known.delete(record.nodeId);
      const candidate = this.isOnOurChain(record) ? this.read(record) : undefined;
      if (candidate === undefined) return;
      known = { candidate, seq: record.seq, digest: forkDigestOf(record) ?? "", seenAt: 0, offeredAt: -Infinity };
    }
    known.seenAt = this.now();
    this.known.set(record.nodeId, known);
    this.offerIfDue(known);
  }

  private isDue({ candidate, digest, seenAt, offeredAt }: Known): boolean {
    const { peers, attnets = [], syncnets = [], columns = [] } = this.wants;
    const suits =
      peers ||
      columns.length > 0 ||
      attnets.some((subnet) => candidate.attnets.includes(subnet)) ||
      syncnets.some((subnet) => candidate.syncnets.includes(subnet));
    const now = this.now();
    return suits && this.digests.includes(digest) && now - offeredAt >= REPEAT_MS && now - seenAt < MAX_AGE_MS;
  }

  private offerIfDue(known: Known): void {
    if (!this.isDue(known)) return;
    known.offeredAt = this.now();
    this.offer(known.candidate);
  }
}
