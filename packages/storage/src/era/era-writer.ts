import { basename, dirname } from "node:path";
import { encodeFrames } from "@cresset/spec";
import { replaceFile } from "../disk/disk.ts";
import { RealDisk } from "../disk/real-disk.ts";
import { recordOf, slotIndexOf, TYPES } from "./e2store.ts";

type Messages = AsyncIterable<{ readonly slot: number; readonly bytes: Uint8Array }>;

/** All as SSZ, and by ascending slot. */
export interface EraContents {
  readonly era: number;
  readonly slotsPerEra: number;
  readonly blocks: Messages;
  readonly state: Uint8Array;
  readonly envelopes: Messages;
}

async function* recordsOf({ era, slotsPerEra, blocks, state, envelopes }: EraContents): AsyncGenerator<Uint8Array> {
  let position = 0;
  const placed = (record: Uint8Array): Uint8Array => {
    position += record.length;
    return record;
  };
  const firstSlot = (era - 1) * slotsPerEra;
  const places = new Array<number | undefined>(slotsPerEra).fill(undefined);
  yield placed(recordOf(TYPES.version, []));
  for await (const { slot, bytes } of blocks) {
    places[slot - firstSlot] = position;
    yield placed(recordOf(TYPES.block, encodeFrames(bytes)));
  }
  const statePlace = position;
  yield placed(recordOf(TYPES.state, encodeFrames(state)));
  for await (const { bytes } of envelopes) yield placed(recordOf(TYPES.envelope, encodeFrames(bytes)));
  if (era > 0) yield placed(slotIndexOf(firstSlot, places, position));
  yield slotIndexOf(era * slotsPerEra, [statePlace], position);
}

/** The file appears whole or not at all. */
export async function writeEraFile(path: string, contents: EraContents): Promise<void> {
  await replaceFile(new RealDisk(dirname(path)), basename(path), recordsOf(contents));
}
