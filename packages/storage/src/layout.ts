/** The folders of a store. docs/storage.md says what each holds. */
export const FOLDERS = {
  index: "db",
  lock: "lock",
  history: "history",
  sidecars: "sidecars",
  states: "states",
  spares: "spares",
  derived: "derived",
  damaged: "damaged",
} as const;

/** Empty files, which outlast a crash during the repair of the index. */
export const MARKERS = { damaged: "index-damaged", rebuilding: "index-rebuilding" } as const;

export const PLAIN_STATE_FILE = /^state-\d+-[0-9a-f]{16}\.ssz(\.partial)?$/;
