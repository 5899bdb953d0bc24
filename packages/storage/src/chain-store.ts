import { join } from "node:path";
import { type Hex, toHex } from "@cresset/crypto";
import { describeError } from "@cresset/spec";
import { type AppendFiles, DiskAppendFiles, MemoryAppendFiles } from "./append-files.ts";
import { type Batch, FORK_CHOICE_NAME } from "./batch.ts";
import { unsealRecord } from "./checksum.ts";
import { DamagedDataError, DataFolderError } from "./errors.ts";
import { DiskFiles, type FileStore, MemoryFiles } from "./files.ts";
import { type Entry, type KeyRange, type KeyValueStore, MemoryKeyValueStore } from "./key-value.ts";
import { metadataKey, rootKey, type SlotAndRoot, slotAndRootInKey, slotInKey, slotRange } from "./keys.ts";
import { LevelStore } from "./level-store.ts";
import {
  type ChainDescription,
  type ChainIdentity,
  checkSameChain,
  describeChain,
  MANIFEST_FILE,
  readManifest,
  writeManifest,
} from "./manifest.ts";
import { SidecarStore } from "./sidecars/sidecar-store.ts";
import { checkStateFile, decodeStatePointer, removeOrphans, type StateFile, writeStateFile } from "./state-files.ts";

const ALL = Number.POSITIVE_INFINITY;
const EVERY_KEY = { from: Uint8Array.of(0), to: Uint8Array.of(0xff) };

/** What a store is kept on. */
export interface Medium {
  /** For messages. */
  readonly folder: string;
  readonly records: KeyValueStore;
  readonly files: FileStore;
  readonly sidecarFiles: AppendFiles;
}

export function memoryMedium(): Medium {
  return {
    folder: "(memory)",
    records: new MemoryKeyValueStore(),
    files: new MemoryFiles(),
    sidecarFiles: new MemoryAppendFiles(),
  };
}

function stateId({ slot, root }: SlotAndRoot): string {
  return `${slot}:${root}`;
}

/** One chain's blocks, payloads, states and fork choice, as bytes. Every read checks a checksum. */
export class ChainStore {
  readonly sidecars: SidecarStore;
  private readonly stateFiles = new Map<string, StateFile>();
  private lastCommit: Promise<unknown> = Promise.resolve();
  private manifestIsCurrent = true;

  private constructor(
    private readonly medium: Medium,
    private chain: ChainDescription,
  ) {
    this.sidecars = new SidecarStore(medium.folder, medium.sidecarFiles, {
      read: (key, subject) => this.read(key, subject),
      readRange: (range, subject) => this.readRange(range, subject),
      commit: (batch) => this.commit(batch),
    });
  }

  /** Opens or creates the store in `folder`, and locks it. It is tied to its chain by the first commit. */
  static async open(folder: string, identity: ChainIdentity): Promise<ChainStore> {
    const files = new DiskFiles(folder);
    let records: KeyValueStore | undefined;
    try {
      // Opening LevelDB rewrites some of its files, so a folder that is not ours to use is refused before that.
      checkSameChain(folder, (await readManifest(folder, files)) ?? {}, describeChain(identity));
      records = await LevelStore.open(folder);
      const sidecarFiles = new DiskAppendFiles(join(folder, "sidecars"));
      return await ChainStore.openOn({ folder, records, files, sidecarFiles }, identity);
    } catch (error) {
      await records?.close();
      if (error instanceof DataFolderError || error instanceof DamagedDataError) throw error;
      throw new DataFolderError("unusable", folder, `this data folder cannot be opened: ${describeError(error)}`);
    }
  }

  /** With `memoryMedium()`, a store that needs no disk. Opening the same medium again is a restart. */
  static async openOn(medium: Medium, identity: ChainIdentity): Promise<ChainStore> {
    const stored = await readManifest(medium.folder, medium.files);
    if (stored === undefined && (await medium.records.entries({ ...EVERY_KEY, limit: 1 })).length > 0) {
      throw new DamagedDataError(medium.folder, MANIFEST_FILE, "it is missing");
    }
    const store = new ChainStore(medium, stored ?? {});
    store.tieTo(identity);
    for (const { key, value } of await store.readRange(slotRange("state", 0, ALL, ALL), "the list of states")) {
      const file = decodeStatePointer(slotAndRootInKey(key), value);
      store.stateFiles.set(stateId(file), file);
    }
    await removeOrphans(medium.files, [...store.stateFiles.values()]);
    return store;
  }

  /** For what is learnt of the chain after opening. Throws if the store holds another; the next commit records it. */
  tieTo(identity: ChainIdentity): void {
    const wanted = describeChain(identity);
    checkSameChain(this.medium.folder, this.chain, wanted);
    if (Object.keys(wanted).some((field) => !(field in this.chain))) this.manifestIsCurrent = false;
    this.chain = { ...wanted, ...this.chain };
  }

  block(root: Hex): Promise<Uint8Array | undefined> {
    return this.read(rootKey("block", root), `the block ${root}`);
  }

  payload(blockRoot: Hex): Promise<Uint8Array | undefined> {
    return this.read(rootKey("payload", blockRoot), `the payload of block ${blockRoot}`);
  }

  /** Blocks of all branches that are neither finalized nor deleted, by slot, so that parents come first. */
  async unfinalizedBlocks(fromSlot = 0): Promise<SlotAndRoot[]> {
    const entries = await this.readRange(slotRange("unfinalized", fromSlot, ALL, ALL), "the list of recent blocks");
    return entries.map(({ key }) => slotAndRootInKey(key));
  }

  /** At most `limit` finalized blocks from `fromSlot` up to, but without, `toSlot`, oldest first. */
  canonicalBlocks(fromSlot: number, toSlot: number, limit: number = ALL): Promise<SlotAndRoot[]> {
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
    return this.read(metadataKey(name), `the ${name} record`);
  }

  /** The stored states, oldest first, each by its own slot and the root of its latest block. */
  states(): SlotAndRoot[] {
    const ids = [...this.stateFiles.values()].map(({ slot, root }) => ({ slot, root }));
    return ids.sort((left, right) => left.slot - right.slot);
  }

  async state(id: SlotAndRoot): Promise<Uint8Array | undefined> {
    const file = this.stateFiles.get(stateId(id));
    if (file === undefined) return undefined;
    const bytes = await this.medium.files.read(file.name);
    // A commit may have deleted or replaced the state meanwhile, which is no damage.
    if (bytes === undefined && this.stateFiles.get(stateId(id)) !== file) return this.state(id);
    return checkStateFile(this.medium.folder, file, bytes);
  }

  /** The slow half of storing a state, which holds up no commit. Give the result to `Batch.putState`. */
  writeState(id: SlotAndRoot, bytes: Uint8Array): Promise<StateFile> {
    return writeStateFile(this.medium.files, id, bytes);
  }

  /** Atomic and synced. Commits take effect in the order of their calls. */
  commit(batch: Batch): Promise<void> {
    const commit = this.lastCommit.then(() => this.apply(batch));
    this.lastCommit = commit.catch(() => undefined);
    return commit;
  }

  /** Waits for the commits that have been asked for. */
  async close(): Promise<void> {
    await this.sidecars.close();
    await this.lastCommit;
    await this.medium.records.close();
  }

  private async apply(batch: Batch): Promise<void> {
    if (!this.manifestIsCurrent) {
      const chain = this.chain;
      await writeManifest(this.medium.files, chain);
      this.manifestIsCurrent = chain === this.chain;
    }
    await this.medium.records.write(batch.changes);

    const unused = new Set<string>();
    for (const { id, file } of batch.stateChanges) {
      const replaced = this.stateFiles.get(stateId(id));
      if (replaced !== undefined) unused.add(replaced.name);
      this.stateFiles.delete(stateId(id));
      if (file === undefined) continue;
      this.stateFiles.set(stateId(id), file);
      unused.delete(file.name);
    }
    // The commit has happened whatever comes of this: a file that stays is an orphan, which the next start removes.
    await Promise.allSettled([...unused].map((name) => this.medium.files.remove(name)));
  }

  private async readCanonical(range: KeyRange): Promise<SlotAndRoot[]> {
    const entries = await this.readRange(range, "the index of finalized blocks");
    return entries.map(({ key, value }) => ({ slot: slotInKey(key), root: toHex(value) }));
  }

  private async read(key: Uint8Array, subject: string): Promise<Uint8Array | undefined> {
    const record = await this.medium.records.get(key);
    return record && this.unseal(key, record, subject);
  }

  private async readRange(range: KeyRange, subject: string): Promise<Entry[]> {
    const entries = await this.medium.records.entries(range);
    return entries.map(({ key, value }) => ({ key, value: this.unseal(key, value, subject) }));
  }

  private unseal(key: Uint8Array, record: Uint8Array, subject: string): Uint8Array {
    const value = unsealRecord(key, record);
    if (value === undefined) throw new DamagedDataError(this.medium.folder, subject, "wrong checksum");
    return value;
  }
}
