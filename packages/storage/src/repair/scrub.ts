// Reads all that is stored, so that damage is found while peers still have the data. Whatever a read finds goes to the
// store's damage log, as it does for any other reader.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { bySlot } from "../by-slot.ts";
import type { ChainStore } from "../chain-store.ts";
import { unlessDamaged } from "../errors.ts";
import { keyAfter, TABLES } from "../keys.ts";

const STAGES = ["tables", "records", "derived", "states", "history", "sidecars", "orphans"] as const;
/** Blocks, payloads and fork choice are large, and index entries small. */
const RECORDS_PER_READ = { large: 4, small: 1024 };
const SLOTS_PER_READ = 64;
const SIDECARS_PER_READ = 16;

/** How far a pass has got. */
export interface ScrubPosition {
  readonly stage: (typeof STAGES)[number];
  readonly slot?: number;
  readonly key?: Hex;
}

export interface ScrubStep extends ScrubPosition {
  /** What the step has read. */
  readonly bytes: number;
}

type Stage = (store: ChainStore, from: Omit<ScrubPosition, "stage">) => AsyncIterable<Omit<ScrubStep, "stage">>;

const STEPS: Record<ScrubPosition["stage"], Stage> = {
  async *tables({ records }) {
    for await (const bytes of records.verifyFiles()) yield { bytes };
  },
  async *records({ records }, { key = "0x00" }) {
    for (let from = fromHex(key); ; ) {
      const isLarge = from[0] <= TABLES.payload;
      const [to, limit] = isLarge ? [TABLES.payload + 1, RECORDS_PER_READ.large] : [0xff, RECORDS_PER_READ.small];
      const entries = await records.readRange({ from, to: Uint8Array.of(to), limit }, "a record of the index");
      const last = entries.at(-1);
      if (last === undefined && !isLarge) return;
      from = last === undefined ? Uint8Array.of(to) : keyAfter(last.key);
      yield {
        key: toHex(from),
        bytes: entries.reduce((total, each) => total + each.key.length + each.value.length, 0),
      };
    }
  },
  async *derived({ derived }) {
    for (const name of await derived.list()) yield { bytes: (await derived.read(name))?.length ?? 0 };
  },
  async *states({ states }, { slot = 0 }) {
    for await (const entry of bySlot((...range) => states.between(...range), SLOTS_PER_READ, slot)) {
      for await (const bytes of states.check(entry)) yield { slot: entry.slot, bytes };
    }
  },
  async *history({ history }, { slot = 0 }) {
    for await (const entry of bySlot((...range) => history.index.between(...range), SLOTS_PER_READ, slot)) {
      for (const part of ["block", "payload"] as const) {
        yield { slot: entry.slot, bytes: (await unlessDamaged(history.check(entry, part))) ?? 0 };
      }
    }
  },
  async *sidecars({ sidecars }, { slot = 0 }) {
    for await (const block of bySlot((...range) => sidecars.blocks(...range), SLOTS_PER_READ, slot)) {
      for (const indices = await sidecars.indices(block.root); indices.length > 0; ) {
        const read = sidecars.read(block.root, indices.splice(0, SIDECARS_PER_READ));
        const size = read.then((found) => found.reduce((total, { bytes }) => total + bytes.length, 0));
        yield { slot: block.slot, bytes: (await unlessDamaged(size)) ?? 0 };
      }
    }
  },
  async *orphans({ states }) {
    for await (const bytes of states.removeOrphans()) yield { bytes };
  },
};

/** One pass, in steps of at most a few megabytes. Throws `DamagedIndexError`. */
export async function* scrub(store: ChainStore, from: ScrubPosition = { stage: "tables" }): AsyncGenerator<ScrubStep> {
  for (const stage of STAGES.slice(Math.max(0, STAGES.indexOf(from.stage)))) {
    for await (const step of STEPS[stage](store, stage === from.stage ? from : {})) yield { stage, ...step };
  }
}
