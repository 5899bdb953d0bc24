export { Batch } from "./batch.ts";
export { bySlot } from "./by-slot.ts";
export { ChainStore, type StoredBytes, type StoreOptions } from "./chain-store.ts";
export { type Disk, readWhole, replaceFile } from "./disk/disk.ts";
export { RealDisk } from "./disk/real-disk.ts";
export { type DiskTrouble, probeRoom } from "./disk/watched-disk.ts";
export { EraFileError, type EraGroup, readEraFile } from "./era/era-reader.ts";
export { writeEraFile } from "./era/era-writer.ts";
export {
  DamagedDataError,
  DamagedIndexError,
  DataFolderError,
  DiskFullError,
  isDamagedItem,
  unlessDamaged,
} from "./errors.ts";
export { type HistoryEntry, type HistoryRecord, isChildOf, type Part, SLOTS_PER_SEGMENT } from "./history/format.ts";
export { folderSizes, type Holding, takeInventory } from "./inventory.ts";
export type { Change, KeyValueStore } from "./key-value.ts";
export { isSameId, type SlotAndRoot } from "./keys.ts";
export type { ChainIdentity } from "./manifest.ts";
export { type Medium, memoryMedium } from "./medium.ts";
export { readIdentity } from "./open-records.ts";
export { dropExpendableFiles, purgeStore } from "./purge.ts";
export type { Finding, Loss } from "./repair/damage-log.ts";
export { REBUILT_NAME } from "./repair/rebuild.ts";
export { type ScrubPosition, scrub } from "./repair/scrub.ts";
export type { SidecarStore, StoredSidecar } from "./sidecars/sidecar-store.ts";
export type { StateEntry } from "./states/format.ts";
