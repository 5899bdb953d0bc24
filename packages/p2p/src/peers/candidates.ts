import type { PeerId } from "../thread-calls.ts";
import { BackOff } from "./back-off.ts";
import { type Dial, type DialCandidate, NO_SUBNETS } from "./peer-types.ts";

export interface RememberedPeer extends Omit<DialCandidate, "subnets"> {
  /** When it last gave a status that we accepted. */
  readonly goodAt: number;
}

const REDIAL = { firstMs: 5000, longestMs: 30 * 60_000 };
export const MAX_CANDIDATES = 1024;
export const MAX_REMEMBERED_PEERS = 256;
const REMEMBERED_FOR_MS = 14 * 24 * 3_600_000;

interface Entry {
  readonly candidate: DialCandidate;
  readonly backOff: BackOff;
  /** The order of dialling among equals, which the order of discovery must not decide. */
  readonly lot: number;
  goodAt: number | undefined;
}

/** Whom we could dial: what discovery has found, and the good peers of earlier runs. */
export class Candidates {
  /** The one that was found longest ago comes first. */
  private readonly entries = new Map<PeerId, Entry>();

  constructor(
    remembered: readonly RememberedPeer[],
    private readonly random: () => number,
  ) {
    for (const { goodAt, ...peer } of remembered) {
      this.add({ ...peer, subnets: NO_SUBNETS });
      this.setGood(peer.peer, goodAt);
    }
  }

  get size(): number {
    return this.entries.size;
  }

  recordOf(peer: PeerId): Pick<DialCandidate, "enr" | "nextFork"> {
    const candidate = this.entries.get(peer)?.candidate;
    return { enr: candidate?.enr, nextFork: candidate?.nextFork };
  }

  add(candidate: DialCandidate): void {
    const known = this.entries.get(candidate.peer);
    const hasMoved = known?.candidate.addresses.join() !== candidate.addresses.join();
    const keepsWait = known !== undefined && (!hasMoved || known.backOff.isDialling);
    const backOff = keepsWait ? known.backOff : new BackOff(REDIAL, this.random);
    this.entries.delete(candidate.peer);
    if (this.entries.size >= MAX_CANDIDATES) this.forgetOne();
    this.entries.set(candidate.peer, { candidate, backOff, lot: this.random(), goodAt: known?.goodAt });
  }

  dialling(): DialCandidate[] {
    return [...this.entries.values()].filter(({ backOff }) => backOff.isDialling).map(({ candidate }) => candidate);
  }

  /** The most promising first. */
  due(now: number): DialCandidate[] {
    const rank = ({ backOff, goodAt, lot }: Entry): number => backOff.failures + (goodAt === undefined ? 1 : 0) + lot;
    return [...this.entries.values()]
      .filter(({ backOff }) => backOff.isDue(now))
      .sort((a, b) => rank(a) - rank(b))
      .map(({ candidate }) => candidate);
  }

  startDial({ peer, addresses }: DialCandidate): Dial {
    const backOff = this.entries.get(peer)?.backOff;
    if (backOff !== undefined) backOff.isDialling = true;
    const withId = addresses.map((address) => `${address}/p2p/${peer}`);
    return { kind: "dial", target: peer, addresses: withId, failures: backOff?.failures ?? 0, isStatic: false };
  }

  onDialled(target: string, isConnected: boolean, now: number): void {
    this.entries.get(target)?.backOff.onDialled(isConnected, now);
  }

  onDisconnected(peer: PeerId, connectedFor: number, now: number): void {
    this.entries.get(peer)?.backOff.onDisconnected(connectedFor, now);
  }

  setGood(peer: PeerId, goodAt: number | undefined): void {
    const entry = this.entries.get(peer);
    if (entry !== undefined) entry.goodAt = goodAt;
  }

  /** For a peer that is of no use to us, or we to it. */
  shelve(peer: PeerId, now: number): void {
    this.setGood(peer, undefined);
    this.entries.get(peer)?.backOff.waitLongest(now);
  }

  toStore(now: number): RememberedPeer[] {
    return [...this.entries.values()]
      .flatMap(({ candidate: { peer, addresses, enr }, goodAt }) =>
        goodAt !== undefined && now - goodAt < REMEMBERED_FOR_MS ? [{ peer, addresses, enr, goodAt }] : [],
      )
      .sort((a, b) => b.goodAt - a.goodAt)
      .slice(0, MAX_REMEMBERED_PEERS);
  }

  /** A stream of new records cannot push out the peers that have proved good, unless those fill half the list. */
  private forgetOne(): void {
    const idle = [...this.entries.values()].filter(({ backOff }) => !backOff.isDialling);
    const unproved = idle.filter(({ goodAt }) => goodAt === undefined);
    const proved = idle.filter(({ goodAt }) => goodAt !== undefined).sort((a, b) => (a.goodAt ?? 0) - (b.goodAt ?? 0));
    const [first] = proved.length > unproved.length ? proved : unproved;
    this.entries.delete(first.candidate.peer);
  }
}
