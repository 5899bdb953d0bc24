import { bytesEqual, type Hex, toHex } from "@cresset/crypto";
import { describeError, FileError, publicNetworkOf, SerialQueue } from "@cresset/spec";
import type { Disk } from "../store/disk.ts";
import { HistoryFile } from "./history-file.ts";
import type { Interchange } from "./interchange.ts";
import { type Marks, NO_MARKS, objectionTo, raise, type Slashable } from "./marks.ts";

export function missingDatabase(path: string): FileError {
  const advice =
    "If these keys have signed before, find their database, or import their history with " +
    '"cresset keys import-history". To make a new one, give --init-slashing-protection';
  return new FileError(path, `the slashing protection database is missing, so nothing is signed. ${advice}`);
}

function mismatch(found: Uint8Array, expected: Uint8Array): string {
  const roots = `its genesis validators root is ${toHex(found)}, not ${toHex(expected)}`;
  return `is for ${publicNetworkOf(found) ?? "another chain"}: ${roots}`;
}

/** Marks move in memory at once, so that two requests cannot both pass, and on disk before anyone may sign. */
export class SlashingProtection {
  private unsaved = new Map<Hex, Marks>();
  private readonly writes = new SerialQueue();
  /** Counts imports, since one may let keys begin. */
  imports = 0;
  refusals = 0;

  private constructor(
    private readonly file: HistoryFile,
    private readonly history: Map<Hex, Marks>,
  ) {}

  /** Gives nothing if there is no database. The caller holds the folder's lock. */
  static async open(disk: Disk, path: string): Promise<SlashingProtection | undefined> {
    const opened = await HistoryFile.open(disk, path);
    return opened && new SlashingProtection(opened.file, opened.history);
  }

  static async create(disk: Disk, path: string, genesisValidatorsRoot: Uint8Array): Promise<SlashingProtection> {
    return new SlashingProtection(await HistoryFile.create(disk, path, genesisValidatorsRoot), new Map());
  }

  static checkHistory({ genesisValidatorsRoot }: Interchange, chain: Uint8Array): void {
    if (bytesEqual(genesisValidatorsRoot, chain)) return;
    throw new RangeError(`the slashing history ${mismatch(genesisValidatorsRoot, chain)}`);
  }

  get genesisValidatorsRoot(): Uint8Array {
    return this.file.genesisValidatorsRoot;
  }

  requireChain(root: Uint8Array): void {
    if (bytesEqual(root, this.genesisValidatorsRoot)) return;
    const problem = `this slashing protection database ${mismatch(this.genesisValidatorsRoot, root)}`;
    throw new FileError(this.file.path, `${problem}. Check --network and --datadir`);
  }

  marksOf(key: Hex): Marks | undefined {
    return this.history.get(key);
  }

  /** Gives the reason why each must not be signed, or nothing where it may. All that pass go into one write. */
  async admit(requests: readonly { key: Hex; message: Slashable }[]): Promise<(Error | undefined)[]> {
    const refusals = requests.map(({ key, message }) => {
      const objection = objectionTo(message, this.history.get(key) ?? NO_MARKS);
      if (objection === undefined) return void this.raise(key, message);
      this.refusals++;
      return new Error(`Refused to sign ${objection}, with key ${key}`);
    });
    if (!refusals.includes(undefined)) return refusals;
    const failure = await this.save().catch((error: Error) => error);
    return refusals.map((refusal) => refusal ?? failure ?? undefined);
  }

  /** Only ever raises marks. */
  async import(interchange: Interchange): Promise<void> {
    SlashingProtection.checkHistory(interchange, this.genesisValidatorsRoot);
    // The system's time, since it is compared with the times of files.
    const importedAt = BigInt(Date.now());
    for (const [key, marks] of interchange.history) this.raise(key, { ...marks, importedAt });
    this.imports++;
    await this.save();
  }

  /** Of the keys that it knows among `keys`. */
  export(keys: Iterable<Hex> = this.history.keys()): Interchange {
    const history = new Map<Hex, Marks>();
    for (const key of keys) {
      const marks = this.history.get(key);
      if (marks !== undefined) history.set(key, marks);
    }
    return { genesisValidatorsRoot: this.genesisValidatorsRoot, history };
  }

  /** Makes keys known that may never have signed, so that an export can say so. */
  register(keys: readonly Hex[]): Promise<void> {
    for (const key of keys) if (!this.history.has(key)) this.raise(key, {});
    return this.save();
  }

  close(): Promise<void> {
    return this.writes.idle();
  }

  private raise(key: Hex, by: Partial<Marks>): void {
    const marks = raise(this.history.get(key) ?? NO_MARKS, by);
    this.history.set(key, marks);
    this.unsaved.set(key, marks);
  }

  /** Resolves once all marks that were raised before the call are on disk. */
  private save(): Promise<void> {
    const saved = this.writes.run(() => this.writeUnsaved());
    // If this fails, the next write tries again and reports it.
    this.writes.run(() => this.compact()).catch(() => {});
    return saved;
  }

  private async writeUnsaved(): Promise<void> {
    const changes = this.unsaved;
    if (changes.size === 0) return;
    this.unsaved = new Map();
    try {
      await this.file.record(changes, this.history);
    } catch (error) {
      this.unsaved = new Map([...changes, ...this.unsaved]);
      throw new FileError(this.file.path, `cannot write it, so nothing is signed: ${describeError(error)}`);
    }
  }

  private async compact(): Promise<void> {
    if (this.unsaved.size === 0 && this.file.isOvergrown(this.history)) await this.file.rewrite(this.history);
  }
}
