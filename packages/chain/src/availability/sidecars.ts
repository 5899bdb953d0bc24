import type { Hex, Kzg } from "@cresset/crypto";
import {
  blobsFromColumns,
  COLUMNS_TO_RECOVER,
  decodeSidecar,
  encodeSidecar,
  type Sidecar,
} from "@cresset/state-transition";
import type { SlotAndRoot } from "@cresset/storage";
import type { History, StoredMessage } from "../history/history.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";
import type { Availability } from "./availability.ts";
import { type BlobClaim, kindAt, type SidecarKind } from "./claim.ts";
import type { SidecarIntake } from "./sidecar-intake.ts";

/** At most a megabyte is read at a time, so a slow reader pins little. */
const SIDECARS_PER_READ = 8;

export interface HeldSidecar extends StoredMessage {
  readonly index: number;
}

/** Columns and blob sidecars as the rest of the node sees them. */
export class Sidecars {
  readonly publishThrough: SidecarIntake["publishThrough"];
  readonly receiveGossip: SidecarIntake["receiveGossip"];
  readonly receive: SidecarIntake["receive"];
  readonly receiveBlobs: SidecarIntake["receiveBlobs"];
  readonly notePublished: SidecarIntake["notePublished"];

  constructor(
    private readonly context: VerificationContext,
    private readonly availability: Availability,
    private readonly history: History,
    private readonly kzg: Kzg,
    intake: SidecarIntake,
  ) {
    this.publishThrough = intake.publishThrough.bind(intake);
    this.receiveGossip = intake.receiveGossip.bind(intake);
    this.receive = intake.receive.bind(intake);
    this.receiveBlobs = intake.receiveBlobs.bind(intake);
    this.notePublished = intake.notePublished.bind(intake);
  }

  prune(): Promise<void> {
    return this.availability.prune();
  }

  /** Known for a block or payload that waits for its data. */
  claim(root: Hex): BlobClaim | undefined {
    return this.availability.gathering(root)?.claim;
  }

  /** The indices that an import needs. None for a block without blobs, or past retention. */
  required(claim: BlobClaim): number[] {
    return [...this.availability.required(claim)];
  }

  /** Those of `required` that are still to come. */
  async needed(claim: BlobClaim): Promise<number[]> {
    return this.availability.needed(claim);
  }

  /** The indices that we can serve, ascending. */
  async held(root: Hex): Promise<number[]> {
    const gathered = [...this.gathered(root).keys()];
    const stored = await this.context.store.sidecars.indices(root);
    return [...new Set([...gathered, ...stored])].sort((left, right) => left - right);
  }

  /** Those of `indices` that we hold, in the order asked for. A block's import need not have happened. */
  async *bytesByRoot(root: Hex, indices: readonly number[]): AsyncGenerator<HeldSidecar> {
    const slot = this.availability.gathering(root)?.slot ?? (await this.context.store.sidecars.slotOf(root));
    if (slot !== undefined) yield* this.read({ root, slot }, indices);
  }

  /** Of the canonical blocks in `count` slots from `startSlot` on, by slot and index. By default every index. */
  async *bytesByRange(
    startSlot: number,
    count: number,
    kind: SidecarKind,
    indices?: readonly number[],
  ): AsyncGenerator<HeldSidecar> {
    for (const block of await this.history.rootsByRange(startSlot, count)) {
      if (kindAt(this.context.spec, block.slot) !== kind) continue;
      const stored = await this.context.store.sidecars.indices(block.root);
      yield* this.read(block, indices === undefined ? stored : stored.filter((index) => indices.includes(index)));
    }
  }

  /** By default all that we hold. */
  async of(block: SlotAndRoot, indices?: readonly number[]): Promise<Sidecar[]> {
    const sidecars: Sidecar[] = [];
    for await (const { bytes } of this.read(block, indices ?? (await this.held(block.root)))) {
      sidecars.push(decodeSidecar(this.context.spec, block.slot, bytes));
    }
    return sidecars;
  }

  /** The block's blobs at these positions. Nothing if we lack one, or from Fulu on more than half of the columns. */
  async blobs(block: SlotAndRoot, rows: readonly number[]): Promise<Uint8Array[] | undefined> {
    if (rows.length === 0) return [];
    if (kindAt(this.context.spec, block.slot) === "blob") {
      const blobs = (await this.of(block, rows)).flatMap((sidecar) => ("blob" in sidecar ? [sidecar.blob] : []));
      return blobs.length === rows.length ? blobs : undefined;
    }
    const half = (await this.held(block.root)).slice(0, COLUMNS_TO_RECOVER);
    if (half.length < COLUMNS_TO_RECOVER) return undefined;
    const columns = (await this.of(block, half)).filter((sidecar) => "column" in sidecar);
    return columns.length < COLUMNS_TO_RECOVER ? undefined : blobsFromColumns(this.kzg, columns, rows);
  }

  /** What waits in memory for an import, unless its block is unproven or has turned out invalid. */
  private gathered(root: Hex): ReadonlyMap<number, Sidecar> {
    const gathering = this.availability.gathering(root);
    const isServable = gathering?.isVouchedFor && this.context.memory.faultOf(root) === undefined;
    return isServable ? gathering.pieces : new Map();
  }

  private async *read({ root, slot }: SlotAndRoot, indices: readonly number[]): AsyncGenerator<HeldSidecar> {
    const { spec, store } = this.context;
    for (let start = 0; start < indices.length; start += SIDECARS_PER_READ) {
      const wanted = indices.slice(start, start + SIDECARS_PER_READ);
      // Memory first: what leaves it meanwhile is on disk by then.
      const gathered = wanted.map((index) => this.gathered(root).get(index));
      const stored = gathered.includes(undefined) ? await store.sidecars.read(root, wanted) : [];
      for (const [position, index] of wanted.entries()) {
        const sidecar = gathered[position];
        const bytes = sidecar ? encodeSidecar(spec, sidecar) : stored.find((each) => each.index === index)?.bytes;
        if (bytes !== undefined) yield { root, slot, index, bytes };
      }
    }
  }
}
