// What range sync knows of each peer.
import type { Hex } from "@cresset/crypto";
import type { PeerId } from "@cresset/p2p";
import type { PeerChoice } from "./peer-choice.ts";

export interface ChainView {
  readonly headSlot: number;
  /** No block at or before this slot can be imported: it is that of the finalized checkpoint, or of the anchor. */
  readonly floorSlot: number;
  hasBlock(root: Hex): boolean;
}

export interface PeerHead {
  readonly headRoot: Hex;
  readonly headSlot: number;
  readonly earliestSlot: number;
}

/** Progress along one peer's chain. */
export interface Run {
  /** Where the peer's own, unbroken account began. */
  origin: number;
  /** The first slot that has not been imported, or found empty by this peer. */
  cursor: number;
  /** How far it last stepped back; zero if it follows on from our head. */
  stepBack: number;
  /** The peer's own blocks have linked to ours since `origin`. */
  isLinked: boolean;
  /** The other peer whose blocks took us to `origin`, if one did. */
  lastHelper?: PeerId;
  /** Peers whose answers did not fit this chain. */
  readonly strangers: Set<PeerId>;
}

export interface Source {
  readonly peer: PeerId;
  head: PeerHead;
  /** The peer could not lead us to this head, and is left alone until its next status. */
  isSpent: boolean;
  run?: Run;
  /** Its downloads under way, those of turns that have ended too. */
  load: number;
  failures: number;
  restsUntil: number;
  barrenTurns: number;
}

const FIRST_REST_MS = 1000;
const LONGEST_REST_MS = 64_000;
/** After this many failures in a row, a peer's head no longer counts as a target. */
const MAX_CREDIBLE_FAILURES = 2;

export function rest(source: Source, now: number): void {
  source.restsUntil = now + Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** source.failures++);
}

/** Its head is no target until it has given us a new block, and it is tried again after the longest rest. */
export function shun(source: Source, now: number): void {
  source.failures = Math.max(source.failures, Math.log2(LONGEST_REST_MS / FIRST_REST_MS));
  rest(source, now);
}

export class Sources {
  private readonly byPeer = new Map<PeerId, Source>();

  constructor(
    readonly chain: ChainView,
    private readonly choice: PeerChoice,
  ) {}

  /** The highest head that we lack and may hope to get. */
  get targetSlot(): number | undefined {
    const slots = [...this.byPeer.values()]
      .filter((source) => this.canLead(source) && source.failures <= MAX_CREDIBLE_FAILURES)
      .map((source) => source.head.headSlot);
    return slots.length === 0 ? undefined : Math.max(...slots);
  }

  update(peer: PeerId, head: PeerHead): void {
    const fresh = { peer, head, isSpent: false, load: 0, failures: 0, restsUntil: 0, barrenTurns: 0 };
    this.byPeer.set(peer, Object.assign(this.byPeer.get(peer) ?? fresh, { head, isSpent: false }));
  }

  remove(peer: PeerId): void {
    this.byPeer.delete(peer);
  }

  /** A peer whose turns bring nothing waits for those that have had fewer such turns. */
  chooseLead(now: number): Source | undefined {
    const ready = [...this.byPeer.values()].filter((source) => source.restsUntil <= now && this.canLead(source));
    return this.choice.among(least(ready, (source) => source.barrenTurns));
  }

  /** For the slots from `start` up to `end`. The least busy go first, which spreads the work. */
  chooseServer(start: number, end: number, now: number, isWelcome: (source: Source) => boolean): Source | undefined {
    const able = [...this.byPeer.values()].filter(
      (source) =>
        source.restsUntil <= now &&
        !source.isSpent &&
        source.head.earliestSlot <= start &&
        source.head.headSlot >= end - 1 &&
        isWelcome(source),
    );
    return this.choice.among(least(able, (source) => source.load));
  }

  /** The source's own run, unless other peers have since taken us further. Its cursor is never past the peer's head. */
  runOf({ run, head }: Source): Run {
    const origin = Math.max(this.chain.floorSlot + 1, Math.min(this.chain.headSlot + 1, head.headSlot));
    const isValid = run !== undefined && run.cursor > this.chain.floorSlot && run.cursor <= head.headSlot;
    if (isValid && (run.stepBack > 0 || run.cursor >= origin)) return run;
    return { origin, cursor: origin, stepBack: 0, isLinked: false, strangers: new Set() };
  }

  lacks({ headRoot, headSlot }: PeerHead): boolean {
    return headSlot > this.chain.floorSlot && !this.chain.hasBlock(headRoot);
  }

  private canLead({ head, isSpent }: Source): boolean {
    return !isSpent && head.earliestSlot <= this.chain.headSlot + 1 && this.lacks(head);
  }
}

function least(sources: readonly Source[], measure: (source: Source) => number): Source[] {
  const lowest = Math.min(...sources.map(measure));
  return sources.filter((source) => measure(source) === lowest);
}
