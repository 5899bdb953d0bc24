import { fromHex, type Hex } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";
import { findValidator } from "@cresset/state-transition";

/** The largest operators attach some 50,000 validators to a node. */
export const MAX_WATCHED = 65_536;

export interface MonitorChoice {
  /** Watch every validator that a client names to this node. */
  readonly auto?: boolean;
  readonly pubkeys?: readonly Hex[];
}

export interface Watched {
  readonly index: number;
  /** Its duties count from this slot on. */
  readonly fromSlot: number;
  /** A client has named it. That is never forgotten, since a client that falls silent is what must be noticed. */
  isAttached: boolean;
}

export class WatchList {
  readonly all = new Map<number, Watched>();
  /** A bit for each validator, which is quicker to ask than the map when a slot has 31,000 voters. */
  private bits = new Uint8Array(0);
  private unresolved: readonly Hex[];
  private searched = 0;

  constructor(private readonly choice: MonitorChoice) {
    this.unresolved = [...new Set(choice.pubkeys)];
  }

  /** Keys that the chain does not know yet. */
  get unknownKeys(): number {
    return this.unresolved.length;
  }

  has(validator: number): boolean {
    return validator >>> 3 < this.bits.length && ((this.bits[validator >>> 3] >>> (validator & 7)) & 1) === 1;
  }

  among(validators: ArrayLike<number>): number[] {
    const found: number[] = [];
    for (let at = 0; at < validators.length; at++) if (this.has(validators[at])) found.push(validators[at]);
    return found;
  }

  attach(validators: readonly number[], state: BeaconState, fromSlot: number): void {
    for (const index of validators) {
      if (this.choice.auto && index < state.validators.length) this.add(index, fromSlot);
      const watched = this.all.get(index);
      if (watched !== undefined) watched.isAttached = true;
    }
  }

  /** Looks for the listed keys, if the registry has grown. */
  resolve(state: BeaconState, fromSlot: number): void {
    if (this.unresolved.length === 0 || state.validators.length === this.searched) return;
    this.searched = state.validators.length;
    this.unresolved = this.unresolved.filter((key) => {
      const index = findValidator(state, fromHex(key));
      if (index !== undefined) this.add(index, fromSlot);
      return index === undefined;
    });
  }

  private add(index: number, fromSlot: number): void {
    if (this.all.has(index) || this.all.size >= MAX_WATCHED) return;
    this.all.set(index, { index, fromSlot, isAttached: false });
    if (index >>> 3 >= this.bits.length) {
      const grown = new Uint8Array(2 * ((index >>> 3) + 1));
      grown.set(this.bits);
      this.bits = grown;
    }
    this.bits[index >>> 3] |= 1 << (index & 7);
  }
}
