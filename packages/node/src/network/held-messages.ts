import type { Chain } from "@cresset/chain";
import type { PeerId } from "@cresset/p2p";
import type { Cancel, Dependency } from "@cresset/spec";
import { Counter, Gauge, type Registry } from "prom-client";

/** A place is at most 4 KB. When a block is late, a node on a few subnets holds about 6,000 for it. */
export const MAX_PLACES = 16_384;
export const MAX_PLACES_PER_PEER = 2048;
/** An honest peer is ahead of us by a block or two. Each root costs a lookup. */
export const MAX_ROOTS_PER_PEER = 8;
/** Counted from the first message for a root. A block that no peer has given us by then is not coming soon. */
export const MAX_HELD_SLOTS = 2;

export type Missing = Extract<Dependency, { kind: "block" | "payload" }>;
export type HoldOutcome = "released" | "expired" | "no_room";

/** All that wait for one block or payload. */
interface Group {
  readonly placesByPeer: Map<PeerId, number>;
  readonly waiters: ((outcome: HoldOutcome) => void)[];
  readonly cancelExpiry: Cancel;
}

const keyOf = ({ kind, root }: Missing): string => kind + root;

/** Gossip messages that name a block or payload which we lack wait here, while it is fetched. */
export class HeldMessages {
  private readonly groups = new Map<string, Group>();
  private readonly peers = new Map<PeerId, { places: number; roots: number }>();
  private readonly outcomes: Counter<"outcome">;
  private readonly listening: Cancel[];
  private places = 0;
  private isClosed = false;

  constructor(
    private readonly chain: Chain,
    private readonly fetch: (missing: Missing, peer: PeerId) => void,
    registry: Registry,
  ) {
    this.listening = (["block", "payload"] as const).map((kind) =>
      chain.events.on(kind, ({ root }) => this.end(keyOf({ kind, root }), "released")),
    );
    this.outcomes = new Counter({
      name: "cresset_held_messages_total",
      help: "Gossip messages that had to wait for a block or payload, by how the wait ended",
      labelNames: ["outcome"],
      registers: [registry],
    });
    const held: Gauge = new Gauge({
      name: "cresset_held_messages",
      help: "Gossip messages that are waiting for a block or payload",
      registers: [registry],
      collect: () => held.set([...this.groups.values()].reduce((total, { waiters }) => total + waiters.length, 0)),
    });
  }

  /** Resolves when the message can be judged, or should be dropped. */
  async hold(missing: Missing, peer: PeerId, places: number): Promise<HoldOutcome> {
    const outcome = this.hasArrived(missing) ? "released" : await this.admit(missing, peer, places);
    this.outcomes.inc({ outcome });
    return outcome;
  }

  close(): void {
    this.isClosed = true;
    for (const cancel of this.listening) cancel();
    for (const key of [...this.groups.keys()]) this.end(key, "expired");
  }

  private hasArrived({ kind, root }: Missing): boolean {
    const block = this.chain.forkChoice.get(root);
    return block !== undefined && (kind === "block" || block.payload !== "missing");
  }

  private admit(missing: Missing, peer: PeerId, places: number): HoldOutcome | Promise<HoldOutcome> {
    const key = keyOf(missing);
    const placesBefore = this.groups.get(key)?.placesByPeer.get(peer) ?? 0;
    const used = this.peers.get(peer) ?? { places: 0, roots: 0 };
    const wanted = { places: used.places + places, roots: used.roots + Number(placesBefore === 0) };
    const isOverShare = wanted.places > MAX_PLACES_PER_PEER || wanted.roots > MAX_ROOTS_PER_PEER;
    if (this.isClosed || isOverShare || this.places + places > MAX_PLACES) return "no_room";

    const group = this.groups.get(key) ?? this.open(key);
    this.places += places;
    this.peers.set(peer, wanted);
    group.placesByPeer.set(peer, placesBefore + places);
    if (placesBefore === 0) this.fetch(missing, peer);
    return new Promise((resolve) => group.waiters.push(resolve));
  }

  private open(key: string): Group {
    const { clock, spec } = this.chain.clock;
    const expiry = clock.now() + MAX_HELD_SLOTS * spec.config.SLOT_DURATION_MS;
    const cancelExpiry = clock.at(expiry, () => this.end(key, "expired"));
    const group: Group = { placesByPeer: new Map(), waiters: [], cancelExpiry };
    this.groups.set(key, group);
    return group;
  }

  private end(key: string, outcome: HoldOutcome): void {
    const group = this.groups.get(key);
    if (group === undefined) return;
    this.groups.delete(key);
    group.cancelExpiry();
    for (const [peer, places] of group.placesByPeer) {
      const used = this.peers.get(peer);
      this.places -= places;
      if (used === undefined || used.roots === 1) this.peers.delete(peer);
      else this.peers.set(peer, { places: used.places - places, roots: used.roots - 1 });
    }
    for (const resolve of group.waiters) resolve(outcome);
  }
}
