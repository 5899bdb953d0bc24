import type { Hex } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";
import type { SlotAndRoot } from "@cresset/storage";

/**
 * States share their unchanged pages, so a state costs what set it apart from the one before. For a block that is
 * mainly the participation flags; for an epoch, the balances too. Each kind has its own budget, so that a burst of
 * blocks cannot push out the epoch states from which any other is at most an epoch of replay away.
 */
const BUDGETS = {
  block: { bytes: 128 * 2 ** 20, bytesPerValidator: 4, least: 4, most: 96 },
  epoch: { bytes: 256 * 2 ** 20, bytesPerValidator: 16, least: 3, most: 16 },
} as const;

type Kind = keyof typeof BUDGETS;

export function stateKey({ root, slot }: SlotAndRoot): string {
  return `${root}@${slot}`;
}

function kindOf(state: BeaconState): Kind {
  return state.slot % state.spec.preset.SLOTS_PER_EPOCH === 0 ? "epoch" : "block";
}

/** States by their slot and latest block. The least recently used go first, and pinned ones never. */
export class StateCache {
  private readonly entries = new Map<string, { readonly root: Hex; readonly state: BeaconState }>();
  private pinned = new Set<string>();

  constructor(private readonly scale = 1) {}

  get(id: SlotAndRoot): BeaconState | undefined {
    const key = stateKey(id);
    const entry = this.entries.get(key);
    if (entry === undefined) return undefined;
    this.entries.delete(key);
    this.entries.set(key, entry);
    return entry.state;
  }

  find(matches: (root: Hex, state: BeaconState) => boolean): BeaconState | undefined {
    for (const { root, state } of this.entries.values()) if (matches(root, state)) return state;
    return undefined;
  }

  /** All that are held, by block. */
  byBlock(): Map<Hex, BeaconState[]> {
    const states = new Map<Hex, BeaconState[]>();
    for (const { root, state } of this.entries.values()) states.set(root, [...(states.get(root) ?? []), state]);
    return states;
  }

  add(root: Hex, state: BeaconState): void {
    const key = stateKey({ root, slot: state.slot });
    this.entries.delete(key);
    this.entries.set(key, { root, state });

    const kind = kindOf(state);
    const { bytes, bytesPerValidator, least, most } = BUDGETS[kind];
    const fitting = Math.min(most, bytes / (bytesPerValidator * state.validators.length));
    const capacity = Math.max(least, Math.floor(this.scale * fitting));
    const evictable = [...this.entries].filter(
      ([each, entry]) => kindOf(entry.state) === kind && !this.pinned.has(each),
    );
    for (const [oldest] of evictable.slice(0, -capacity)) this.entries.delete(oldest);
  }

  /** Drops a state that was only a step towards a block, unless it can serve as a checkpoint's. */
  release(id: SlotAndRoot): void {
    const key = stateKey(id);
    const entry = this.entries.get(key);
    if (entry !== undefined && kindOf(entry.state) === "block" && !this.pinned.has(key)) this.entries.delete(key);
  }

  /** Replaces the pins. */
  pin(ids: readonly SlotAndRoot[]): void {
    this.pinned = new Set(ids.map(stateKey));
  }

  retain(isWanted: (root: Hex) => boolean): void {
    for (const [key, { root }] of this.entries) if (!isWanted(root)) this.entries.delete(key);
  }
}
