// A new index, from the files and from whatever the damaged one still gives. Fork choice is left out, so that the chain
// goes on from a finalized state and takes the recent blocks up again.
import type { Hex } from "@cresset/crypto";
import { Batch, FORK_CHOICE_NAME } from "../batch.ts";
import { unsealRecord } from "../checksum.ts";
import type { Disk } from "../disk/disk.ts";
import {
  emptyEntry,
  HISTORY_RECORDS,
  type HistoryEntry,
  segmentInName,
  segmentOf,
  segmentPath,
  withRecord,
} from "../history/format.ts";
import { HistoryIndex, putEntry, putGeneration } from "../history/history-index.ts";
import type { Entry, KeyValueStore } from "../key-value.ts";
import { keyAfter, rootKey, slotAndRootInKey, type Table, tableRange } from "../keys.ts";
import { FOLDERS } from "../layout.ts";
import type { Records } from "../records.ts";
import { type BlockEntry, encodeBlockEntry, firstSlotOf, SIDECAR_RECORDS, sidecarPath } from "../sidecars/format.ts";
import { readStateEntry, STATE_FILE_NAME } from "../states/format.ts";
import { scanRecords } from "./scan-records.ts";

/** Tells the chain to look for holes in its history, until it removes the record. */
export const REBUILT_NAME = "rebuilt";
const SALVAGED_PER_BATCH = 64;

/** Hears how many files have been read, and of how many. */
export type RebuildProgress = (done: number, total: number) => void;

async function indexSegment(disk: Disk, segment: number, generations: readonly number[]): Promise<Batch> {
  const entries = new Map<number, HistoryEntry>();
  for (const generation of generations) {
    for await (const record of scanRecords(disk, segmentPath(segment, generation), HISTORY_RECORDS)) {
      const { slot, root, kind, form, offset, length } = record;
      if (segmentOf(slot) !== segment) continue;
      const known = entries.get(slot);
      const entry = known?.root === root ? known : emptyEntry(record);
      if (kind === "void") entries.delete(slot);
      else entries.set(slot, withRecord(entry, record, { form, generation, offset, length }));
    }
  }
  const batch = new Batch();
  putGeneration(batch, segment, Math.max(...generations));
  for (const entry of entries.values()) {
    putEntry(batch, entry);
    if (entry.block.form !== "absent") batch.putCanonical(entry);
  }
  return batch;
}

async function indexSidecars(disk: Disk, firstSlot: number): Promise<Batch> {
  const path = sidecarPath(firstSlot);
  const entries = new Map<Hex, BlockEntry>();
  for await (const { slot, root, index, offset, length } of scanRecords(disk, path, SIDECAR_RECORDS)) {
    if (sidecarPath(slot) !== path) continue;
    const entry = entries.get(root) ?? { slot, places: new Map() };
    entry.places.set(index, { offset, length });
    entries.set(root, entry);
  }
  const batch = new Batch();
  for (const [root, entry] of entries) batch.putSidecarEntry({ slot: entry.slot, root }, encodeBlockEntry(entry));
  return batch;
}

async function indexStates(disk: Disk, folder: string): Promise<Batch> {
  const batch = new Batch();
  for (const name of (await disk.list(folder)).filter((each) => STATE_FILE_NAME.test(each))) {
    const entry = await readStateEntry(disk, `${folder}/${name}`);
    if (entry !== undefined) batch.putState(entry);
  }
  return batch;
}

async function fileTasks(disk: Disk): Promise<(() => Promise<Batch>)[]> {
  const generations = new Map<number, number[]>();
  for (const { segment, generation } of (await disk.list(FOLDERS.history)).flatMap(
    (name) => segmentInName(name) ?? [],
  )) {
    generations.set(
      segment,
      [...(generations.get(segment) ?? []), generation].sort((left, right) => left - right),
    );
  }
  const sidecars = (await disk.list(FOLDERS.sidecars)).flatMap((name) => firstSlotOf(name) ?? []);
  // A state whose own header is damaged is still listed through its spare.
  const states = [FOLDERS.spares, ...(await disk.list(FOLDERS.states)).map((name) => `${FOLDERS.states}/${name}`)];
  return [
    ...[...generations].map(
      ([segment, each]) =>
        () =>
          indexSegment(disk, segment, each),
    ),
    ...sidecars.map((firstSlot) => () => indexSidecars(disk, firstSlot)),
    ...states.map((folder) => () => indexStates(disk, folder)),
  ];
}

/** Ends where the table can be read no further. */
async function* wholeEntries(salvage: KeyValueStore, table: Table): AsyncGenerator<Entry[]> {
  for (let range = { ...tableRange(table), limit: SALVAGED_PER_BATCH }; ; ) {
    const entries = await salvage.entries(range).catch((): Entry[] => []);
    if (entries.length === 0) return;
    yield entries.filter(({ key, value }) => unsealRecord(key, value) !== undefined);
    range = { ...range, from: keyAfter(entries[entries.length - 1].key) };
  }
}

/** The blocks that no file holds yet. Deletions may have been lost, so some of them are long gone from the chain. */
async function salvageBlocks(salvage: KeyValueStore, records: Records): Promise<void> {
  const history = new HistoryIndex(records);
  const whole = async (key: Uint8Array): Promise<Uint8Array | undefined> => {
    const record = await salvage.get(key).catch(() => undefined);
    return record && unsealRecord(key, record);
  };
  for (const table of ["unfinalized", "unfiled"] as const) {
    for await (const entries of wholeEntries(salvage, table)) {
      const batch = new Batch();
      for (const id of entries.map(({ key }) => slotAndRootInKey(key))) {
        const filed = await history.at(id.slot);
        const [block, payload] = [await whole(rootKey("block", id.root)), await whole(rootKey("payload", id.root))];
        if (filed === undefined ? block === undefined : filed.root !== id.root) continue;
        if (block !== undefined) batch.putBlock(id, block);
        if (payload !== undefined) batch.putPayload(id.root, payload);
        if (table === "unfiled" || filed !== undefined) batch.finalizeBlock(id);
      }
      await records.commit(batch);
    }
  }
}

export async function rebuildIndex(
  disk: Disk,
  records: Records,
  salvage: KeyValueStore | undefined,
  copies: Readonly<Record<string, string>>,
  onProgress?: RebuildProgress,
): Promise<void> {
  const tasks = await fileTasks(disk);
  for (const [position, task] of tasks.entries()) {
    await records.commit(await task());
    onProgress?.(position + 1, tasks.length);
  }
  const last = new Batch();
  if (salvage !== undefined) {
    await salvageBlocks(salvage, records);
    for (const table of ["metadata", "plainState"] as const) {
      for await (const entries of wholeEntries(salvage, table)) last.changes.push(...entries);
    }
  }
  for (const [name, text] of Object.entries(copies)) last.putMetadata(name, Buffer.from(text));
  last.deleteMetadata(FORK_CHOICE_NAME);
  await records.commit(last.putMetadata(REBUILT_NAME, new Uint8Array(0)));
  await records.witness();
}
