import { SerialQueue } from "@cresset/spec";
import { Batch } from "../batch.ts";
import { type Disk, replaceFile } from "../disk/disk.ts";
import { DamagedDataError } from "../errors.ts";
import { decodeJson } from "../json.ts";
import { type SlotAndRoot, slotAndRootKey, slotRange } from "../keys.ts";
import { FOLDERS } from "../layout.ts";
import type { Records } from "../records.ts";
import type { DamageLog } from "../repair/damage-log.ts";
import {
  encodeFile,
  FrameError,
  framesIn,
  STATE_FILE_NAME,
  type StateEntry,
  type StateHeader,
  sparePath,
  stateName,
  statePath,
} from "./format.ts";

const SUBJECT = "the list of states";

function headerOf({ slot, root, stateRoot, layer, base }: StateHeader): StateHeader {
  return { slot, root, stateRoot, layer, base: base && { slot: base.slot, root: base.root } };
}

/** States and diffs, a file each. Those that the chain's recent states lie on have a spare copy. */
export class StateFiles {
  private readonly turns = new SerialQueue();

  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    private readonly records: Records,
    private readonly damage: DamageLog,
  ) {}

  async find(id: SlotAndRoot): Promise<StateEntry | undefined> {
    const value = await this.records.read(slotAndRootKey("diff", id), SUBJECT);
    return value && decodeJson<StateEntry>(value);
  }

  /** Oldest first, or newest first if `reverse`. */
  async between(fromSlot?: number, toSlot?: number, limit?: number, reverse?: boolean): Promise<StateEntry[]> {
    const entries = await this.records.readRange({ ...slotRange("diff", fromSlot, toSlot, limit), reverse }, SUBJECT);
    return entries.map(({ value }) => decodeJson<StateEntry>(value));
  }

  /** The file is synced before the commit that lists it. No other commit waits for it. */
  write(header: StateHeader, frames: AsyncIterable<Uint8Array>): Promise<StateEntry> {
    return this.turns.run(async () => {
      await this.disk.remove(sparePath(header));
      const bytes = await replaceFile(this.disk, statePath(header), encodeFile(headerOf(header), frames));
      const entry = { ...headerOf(header), bytes };
      await this.records.commit(new Batch().putState(entry));
      return entry;
    });
  }

  /** Hands `use` the frames, and once more if damage could be mended from the spare. Throws `DamagedDataError`. */
  async read<Result>(entry: StateEntry, use: (frames: AsyncIterable<Uint8Array>) => Promise<Result>): Promise<Result> {
    for (let mayRetry = true; ; mayRetry = false) {
      try {
        return await use(this.frames(entry, statePath(entry)));
      } catch (error) {
        if (!(error instanceof FrameError)) throw error;
        const loss = await this.turns.run(() => this.mend(entry, error.message, mayRetry));
        if (loss !== undefined) throw loss;
      }
    }
  }

  /** Reads a state's file and its spare, giving the size of each frame. Damage is dealt with, not thrown. */
  async *check(entry: StateEntry): AsyncGenerator<number> {
    for (const path of [statePath(entry), sparePath(entry)]) {
      const isSpare = path === sparePath(entry);
      try {
        for await (const frame of this.frames(entry, path)) yield frame.length;
      } catch (error) {
        if (!(error instanceof FrameError)) throw error;
        const { message } = error;
        await this.turns.run<unknown>(() =>
          isSpare ? this.dropSpare(entry, message) : this.mend(entry, message, true),
        );
      }
    }
  }

  /** For a state whose frames are whole, but do not give its root. */
  condemn(entry: StateEntry, problem: string): Promise<unknown> {
    return this.turns.run(() => this.mend(entry, problem, false));
  }

  remove(ids: readonly SlotAndRoot[]): Promise<void> {
    return this.turns.run(() => this.drop(ids));
  }

  /** Makes a spare of each of these, and removes all others. */
  async keepSpares(entries: readonly StateEntry[]): Promise<void> {
    const wanted = new Set(entries.map(stateName));
    const held = await this.turns.run(() => this.disk.list(FOLDERS.spares));
    for (const entry of entries.filter((each) => !held.includes(stateName(each)))) {
      const copy = (frames: AsyncIterable<Uint8Array>): Promise<number> =>
        this.turns.run(() => replaceFile(this.disk, sparePath(entry), encodeFile(headerOf(entry), frames)));
      await this.read(entry, copy);
    }
    for (const name of held.filter((each) => !wanted.has(each))) await this.disk.remove(`${FOLDERS.spares}/${name}`);
  }

  /** Removes what a crash left between writing a file and listing it, or between unlisting and removing it. */
  async *removeOrphans(): AsyncGenerator<number> {
    for (const folder of this.damage.mends ? await this.disk.list(FOLDERS.states) : []) {
      for (const name of await this.disk.list(`${FOLDERS.states}/${folder}`)) {
        const [, slot, root] = STATE_FILE_NAME.exec(name.replace(/\.partial$/, "")) ?? [];
        if (slot === undefined) continue;
        await this.turns.run(async () => {
          const entry = await this.find({ slot: Number(slot), root: `0x${root.slice(2)}` });
          if (entry === undefined || name !== stateName(entry))
            await this.disk.remove(`${FOLDERS.states}/${folder}/${name}`);
        });
        yield name.length;
      }
    }
  }

  idle(): Promise<void> {
    return this.turns.idle();
  }

  private async *frames(entry: StateEntry, path: string): AsyncGenerator<Uint8Array> {
    let isFirst = true;
    for await (const frame of framesIn(this.disk, path)) {
      if (!isFirst) yield frame;
      else if (Buffer.from(frame).toString() !== JSON.stringify(headerOf(entry)))
        throw new FrameError("it is another's");
      isFirst = false;
    }
  }

  /** Gives an error if the state is lost. */
  private async mend(entry: StateEntry, problem: string, mayUseSpare: boolean): Promise<DamagedDataError | undefined> {
    const { disk, damage } = this;
    const path = statePath(entry);
    const errorWith = (outlook: string): DamagedDataError =>
      new DamagedDataError(this.folder, `the state file ${path}`, problem, outlook);
    const loss = errorWith("The state is replayed from an earlier one");
    // It may have been pruned or replaced meanwhile, which is no damage.
    if (JSON.stringify(await this.find(entry)) !== JSON.stringify(entry)) return loss;
    if (damage.mends) {
      const exists = (await disk.size(path)) !== undefined;
      if (exists) await damage.setAside(stateName(entry), (aside) => disk.rename(path, aside));
      const spare = encodeFile(headerOf(entry), this.frames(entry, sparePath(entry)));
      try {
        if (!mayUseSpare) throw new FrameError(problem);
        await replaceFile(disk, path, spare);
        damage.report({ kind: "spare", error: errorWith("Its spare copy has taken its place") });
        return undefined;
      } catch (error) {
        if (!(error instanceof FrameError)) throw error;
      }
      await this.drop([entry]);
    }
    damage.report({ kind: "state", error: loss, state: entry });
    return loss;
  }

  private async dropSpare(entry: StateEntry, problem: string): Promise<void> {
    const path = sparePath(entry);
    if ((await this.disk.size(path)) === undefined || problem === "it is missing") return;
    if (this.damage.mends) await this.disk.remove(path);
    const error = new DamagedDataError(this.folder, `the file ${path}`, problem, "It is copied again");
    this.damage.report({ kind: "spare", error });
  }

  private async drop(ids: readonly SlotAndRoot[]): Promise<void> {
    if (ids.length === 0) return;
    await this.records.commit(ids.reduce((batch, id) => batch.delete(slotAndRootKey("diff", id)), new Batch()));
    await this.records.witness();
    for (const path of ids.flatMap((id) => [statePath(id), sparePath(id)])) await this.disk.remove(path);
  }
}
