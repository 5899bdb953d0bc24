// Keys that lie beside another client's slashing database have a history which ours lacks.
import { readdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";

export interface ForeignHistory {
  readonly path: string;
  readonly client: string;
  /** Unix milliseconds. */
  readonly writtenAt: number;
  readonly exportCommand: string;
}

const CLIENTS: Readonly<Record<string, readonly [client: string, exportCommand: (folder: string) => string]>> = {
  "slashing_protection.sqlite": [
    "Lighthouse",
    (folder) =>
      `lighthouse account --network NETWORK --datadir ${dirname(folder)} validator slashing-protection export history.json`,
  ],
  "slashing_protection.sqlite3": [
    "Nimbus",
    (folder) => `nimbus_beacon_node slashingdb export history.json --validators-dir=${folder}`,
  ],
  "validator.db": [
    "Prysm",
    (folder) => `validator slashing-protection-history export --datadir=${folder} --slashing-protection-export-dir=.`,
  ],
  slashprotection: [
    "Teku",
    (folder) => `teku slashing-protection export --data-path=${dirname(folder)} --to=history.json`,
  ],
  "validator-db": [
    "Lodestar",
    (folder) =>
      `lodestar validator slashing-protection export --network NETWORK --dataDir ${folder} --file history.json`,
  ],
};

/** Teku and Lodestar keep a folder of files, and SQLite may keep its latest writes beside its own. */
function lastWrite(path: string): number {
  const files = statSync(path).isDirectory() ? readdirSync(path).map((name) => join(path, name)) : [`${path}-wal`];
  const times = [path, ...files].map((file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0);
  // A file from a machine whose clock was ahead must not make every import look too old for ever.
  return Math.floor(times.filter((time) => time <= Date.now()).reduce((latest, time) => Math.max(latest, time), 0));
}

export function foreignHistoryAt(path: string): ForeignHistory | undefined {
  const name = basename(path).toLowerCase();
  if (!Object.hasOwn(CLIENTS, name)) return undefined;
  const [client, command] = CLIENTS[name];
  return { path, client, writtenAt: lastWrite(path), exportCommand: command(dirname(path)) };
}

/** `flags` name our network and data folder. */
export function adviceOn({ path, client, exportCommand }: ForeignHistory, flags: string): string {
  return (
    `${path} is ${client}'s slashing database, so the keys beside it sign nothing until their history is imported. ` +
    `Stop ${client} and this client, then run "${exportCommand}" and "cresset keys import-history ${flags} --init-slashing-protection history.json"`
  );
}
