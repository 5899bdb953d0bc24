import { type Hex, toHex } from "@cresset/crypto";
import { describeError, narrow, slotOfEncodedBlock } from "@cresset/spec";
import { Batch, FORK_CHOICE_NAME } from "./batch.ts";
import type { DerivedFiles } from "./derived-files.ts";
import { WatchedDisk } from "./disk/watched-disk.ts";
import { DamagedDataError, DataFolderError, DiskFullError } from "./errors.ts";
import { FormatOne } from "./format-one.ts";
import type { Part } from "./history/format.ts";
import { HistoryFiles } from "./history/history-files.ts";
import { decodeJson } from "./json.ts";
import type { KeyRange } from "./key-value.ts";
import { rootKey, type SlotAndRoot, slotAndRootInKey, slotInKey, slotRange } from "./keys.ts";
import { FolderMedium } from "./level/folder-medium.ts";
import { type ChainIdentity, describeChain } from "./manifest.ts";
import type { Medium } from "./medium.ts";
import { openRecords } from "./open-records.ts";
import type { Records } from "./records.ts";
import { DamageLog, type Finding } from "./repair/damage-log.ts";
import type { RebuildProgress } from "./repair/rebuild.ts";
import { SidecarStore } from "./sidecars/sidecar-store.ts";
import { StateFiles } from "./states/state-files.ts";

export interface StoreOptions {
  /** Reports damage and an older format, and changes neither. */
  readonly onlyLooks?: boolean;
  readonly onFinding?: (finding: Finding) => void;
  readonly onRebuild?: RebuildProgress;
}

/** A signed block or envelope. */
export interface StoredBytes {
  /** Its SSZ, unless it is slim. */
  readonly bytes: Uint8Array;
  /** It lacks its transactions, and is in the form that the chain gave for that. */
  readonly isSlim: boolean;
}

/** One chain's blocks, payloads, states and fork choice, as bytes. Every read checks a checksum. */
export class ChainStore {
  readonly folder: string;
  readonly history: HistoryFiles;
  readonly sidecars: SidecarStore;
  readonly states: StateFiles;
  readonly derived: DerivedFiles;
  readonly formatOne: FormatOne;

  private constructor(
    private readonly medium: Medium,
    readonly disk: WatchedDisk,
    readonly records: Records,
    readonly damage: DamageLog,
  ) {
    this.folder = medium.folder;
    this.history = new HistoryFiles(disk, records, damage);
    this.sidecars = new SidecarStore(disk, records, damage);
    this.states = new StateFiles(medium.folder, disk, records, damage);
    this.derived = damage.derived;
    this.formatOne = new FormatOne(disk, records);
  }

  /** Opens or creates the store in `folder`, and locks it. It is tied to its chain by the first commit. */
  static async open(folder: string, identity: ChainIdentity | undefined, options?: StoreOptions): Promise<ChainStore> {
    try {
      return await ChainStore.openOn(new FolderMedium(folder), identity, options);
    } catch (error) {
      if ([DataFolderError, DamagedDataError, DiskFullError].some((kind) => error instanceof kind)) throw error;
      throw new DataFolderError("unusable", folder, `this data folder cannot be opened: ${describeError(error)}`);
    }
  }

  /** Without an `identity` it opens a store of any chain. */
  static async openOn(
    medium: Medium,
    identity: ChainIdentity | undefined,
    { onlyLooks = false, onFinding, onRebuild }: StoreOptions = {},
  ): Promise<ChainStore> {
    const disk = new WatchedDisk(medium.folder, medium.disk);
    const damage = new DamageLog(medium.folder, disk, !onlyLooks);
    if (onFinding !== undefined) damage.onFinding(onFinding);
    const wanted = identity === undefined ? {} : describeChain(identity);
    const store = new ChainStore(medium, disk, await openRecords({ medium, disk, damage, wanted, onRebuild }), damage);
    try {
      await damage.load();
      if (!onlyLooks) await store.formatOne.listFinalizedBlocks();
      return store;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  /** For what is learnt of the chain after opening. Throws if the store holds another; the next commit records it. */
  tieTo(identity: ChainIdentity): void {
    this.records.tieTo(describeChain(identity));
  }

  block(root: Hex): Promise<StoredBytes | undefined> {
    return this.message("block", root);
  }

  payload(blockRoot: Hex): Promise<StoredBytes | undefined> {
    return this.message("payload", blockRoot);
  }

  /** Nothing if we do not hold the block. A damaged one counts as held. */
  async slotOfBlock(root: Hex): Promise<number | undefined> {
    const recent = await this.recent("block", root);
    if (recent !== undefined) return narrow(slotOfEncodedBlock(recent));
    const entry = await this.history.index.of(root);
    return entry?.block.form === "absent" ? undefined : entry?.slot;
  }

  /** A damaged one counts as held. */
  async hasPayload(blockRoot: Hex): Promise<boolean> {
    if ((await this.recent("payload", blockRoot)) !== undefined) return true;
    return ((await this.history.index.of(blockRoot))?.payload.form ?? "absent") !== "absent";
  }

  /** As SSZ, if it has not moved to the history files. */
  recent(part: Part, root: Hex): Promise<Uint8Array | undefined> {
    return this.records.read(rootKey(part, root), `the ${part} of ${root}`);
  }

  /** Blocks of all branches that are neither finalized nor deleted, by slot, so that parents come first. */
  async unfinalizedBlocks(fromSlot = 0): Promise<SlotAndRoot[]> {
    const entries = await this.records.readRange(slotRange("unfinalized", fromSlot), "the list of recent blocks");
    return entries.map(({ key }) => slotAndRootInKey(key));
  }

  /** The oldest finalized blocks that have yet to move to the history files. */
  async unfiledBlocks(limit?: number): Promise<SlotAndRoot[]> {
    const entries = await this.records.readRange(slotRange("unfiled", 0, undefined, limit), "the list of final blocks");
    return entries.map(({ key }) => slotAndRootInKey(key));
  }

  /** At most `limit` finalized blocks from `fromSlot` up to, but without, `toSlot`, oldest first. */
  canonicalBlocks(fromSlot: number, toSlot: number, limit?: number): Promise<SlotAndRoot[]> {
    return this.readCanonical(slotRange("canonical", fromSlot, toSlot, limit));
  }

  /** The root of the finalized block of exactly this slot. */
  async canonicalRoot(slot: number): Promise<Hex | undefined> {
    return (await this.canonicalBlocks(slot, slot + 1)).at(0)?.root;
  }

  /** The newest finalized block at or before `slot`. */
  async latestCanonicalBlock(slot: number): Promise<SlotAndRoot | undefined> {
    return (await this.readCanonical({ ...slotRange("canonical", 0, slot + 1, 1), reverse: true })).at(0);
  }

  forkChoice(): Promise<Uint8Array | undefined> {
    return this.metadata(FORK_CHOICE_NAME);
  }

  metadata(name: string): Promise<Uint8Array | undefined> {
    return this.records.metadata(name);
  }

  async json<Value>(name: string): Promise<Value | undefined> {
    const bytes = await this.metadata(name);
    return bytes && decodeJson<Value>(bytes);
  }

  /** Atomic and synced. Commits take effect in the order of their calls. */
  commit(batch: Batch = new Batch()): Promise<void> {
    return this.records.commit(batch);
  }

  /** Waits for the changes that have been asked for. */
  async close(): Promise<void> {
    await Promise.all([this.sidecars.close(), this.history.idle(), this.states.idle()]);
    // The scrub finds them again if this fails.
    await this.damage.save().catch(() => undefined);
    await this.derived.idle();
    await this.records.close();
    await this.medium.unlock();
  }

  /** The database comes first: what leaves it meanwhile is in the files by then. */
  private async message(part: Part, root: Hex): Promise<StoredBytes | undefined> {
    const recent = await this.recent(part, root);
    if (recent !== undefined) return { bytes: recent, isSlim: false };
    const record = await this.history.read(await this.history.index.of(root), part);
    return record && { bytes: record.bytes, isSlim: record.form === "slim" };
  }

  private async readCanonical(range: KeyRange): Promise<SlotAndRoot[]> {
    const entries = await this.records.readRange(range, "the index of finalized blocks");
    return entries.map(({ key, value }) => ({ slot: slotInKey(key), root: toHex(value) }));
  }
}
