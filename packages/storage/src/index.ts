export { Batch } from "./batch.ts";
export { ChainStore, type Medium, memoryMedium } from "./chain-store.ts";
export { DamagedDataError, DataFolderError } from "./errors.ts";
export type { FileStore } from "./files.ts";
export type { Change, KeyValueStore } from "./key-value.ts";
export type { SlotAndRoot } from "./keys.ts";
export type { ChainIdentity } from "./manifest.ts";
export type { SidecarStore, StoredSidecar } from "./sidecars/sidecar-store.ts";
export type { StateFile } from "./state-files.ts";
