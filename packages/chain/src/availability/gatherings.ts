import { BYTES_PER_BLOB, BYTES_PER_CELL, type Hex } from "@cresset/crypto";
import type { Sidecar } from "@cresset/state-transition";
import type { SidecarImport, Verified } from "../verification/verified.ts";
import type { BlobClaim } from "./claim.ts";

/** All columns of 21 blobs are 5.5 MiB, so this holds more than an epoch of a supernode's range sync. */
export const MAX_GATHERED_BYTES = 256 * 2 ** 20;
/** Whatever the memory budget. */
export const MIN_GATHERED_BYTES = 64 * 2 ** 20;
export const MAX_GATHERINGS = 2048;

/** What we have of one block's data. */
export class Gathering {
  /** Unknown while only blob sidecars have come. */
  claim: BlobClaim | undefined;
  readonly pieces = new Map<number, Sidecar>();
  bytes = 0;
  /** Its block or a sidecar passed gossip's rules, so its data is worth work and may be published. */
  isVouchedFor = false;
  /** The data was complete, and what we keep of it is on disk. */
  isStored = false;
  hasAskedPool = false;
  hasBegunRebuilding = false;

  constructor(
    readonly root: Hex,
    readonly slot: number,
    /** The slot of the clock in which it was last used. */
    public usedIn: number,
  ) {}
}

function sizeOf(sidecar: Sidecar): number {
  return "blob" in sidecar ? BYTES_PER_BLOB : sidecar.column.length * BYTES_PER_CELL;
}

/** Verified sidecars wait here for their block's import. When it is full, the blocks least recently used make way. */
export class Gatherings {
  private readonly byRoot = new Map<Hex, Gathering>();
  private bytes = 0;

  constructor(private readonly maxBytes: number = MAX_GATHERED_BYTES) {}

  get(root: Hex): Gathering | undefined {
    return this.byRoot.get(root);
  }

  open(root: Hex, slot: number, currentSlot: number): Gathering {
    const gathering = this.byRoot.get(root) ?? new Gathering(root, slot, currentSlot);
    gathering.usedIn = currentSlot;
    this.byRoot.delete(root);
    this.byRoot.set(root, gathering);
    this.makeRoom();
    return gathering;
  }

  /** Says whether the sidecar is new to us. */
  add({ root, slot, index, sidecar, commitments }: Verified<SidecarImport>, currentSlot: number): boolean {
    const gathering = this.open(root, slot, currentSlot);
    if (commitments !== undefined) gathering.claim ??= { root, slot, commitments };
    if (gathering.isStored || gathering.pieces.has(index)) return false;
    gathering.pieces.set(index, sidecar);
    gathering.bytes += sizeOf(sidecar);
    this.bytes += sizeOf(sidecar);
    this.makeRoom();
    return true;
  }

  markStored(gathering: Gathering): void {
    gathering.isStored = true;
    this.empty(gathering);
  }

  dropUnusedSince(slot: number): void {
    for (const gathering of this.byRoot.values()) {
      if (gathering.usedIn >= slot) return;
      this.drop(gathering);
    }
  }

  private makeRoom(): void {
    for (const gathering of this.byRoot.values()) {
      if (this.bytes <= this.maxBytes && this.byRoot.size <= MAX_GATHERINGS) return;
      this.drop(gathering);
    }
  }

  private drop(gathering: Gathering): void {
    this.empty(gathering);
    this.byRoot.delete(gathering.root);
  }

  private empty(gathering: Gathering): void {
    this.bytes -= gathering.bytes;
    gathering.bytes = 0;
    gathering.pieces.clear();
  }
}
