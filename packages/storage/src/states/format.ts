// A state's file: frames that each carry a checksum, of which the first says what the file is and the last is empty.
import { concatBytes, type Hex, uint64Bytes } from "@cresset/crypto";
import { checksumOf } from "../checksum.ts";
import { type Disk, readExtent } from "../disk/disk.ts";
import { decodeJson, encodeJson } from "../json.ts";
import { type SlotAndRoot, slotInName } from "../keys.ts";
import { FOLDERS } from "../layout.ts";

/** `slot` is the state's own, and `root` that of its latest block. */
export interface StateHeader extends SlotAndRoot {
  readonly stateRoot: Hex;
  /** 0 for a whole state. A diff lies on one of a lower layer. */
  readonly layer: number;
  readonly base?: SlotAndRoot;
}

export interface StateEntry extends StateHeader {
  readonly bytes: number;
}

/** On mainnet, 2,048 epochs. */
const SLOTS_PER_FOLDER = 65_536;
const FRAME_HEADER_BYTES = 8;
const MAX_FRAME_BYTES = 16 * 1024 * 1024;
/** Small frames are written and read together. */
const TRANSFER_BYTES = 1024 * 1024;

export const STATE_FILE_NAME = /^(\d+)-(0x[0-9a-f]{64})\.state$/;

export class FrameError extends Error {}

export function stateName({ slot, root }: SlotAndRoot): string {
  return `${slotInName(slot)}-${root}.state`;
}

export function statePath(id: SlotAndRoot): string {
  return `${FOLDERS.states}/${slotInName(id.slot - (id.slot % SLOTS_PER_FOLDER))}/${stateName(id)}`;
}

export function sparePath(id: SlotAndRoot): string {
  return `${FOLDERS.spares}/${stateName(id)}`;
}

/** Each checksum covers the one before, so a frame counts only in its own place in its own file. */
export async function* encodeFile(header: StateHeader, frames: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let checksum = 0;
  let parts: Uint8Array[] = [];
  const add = (frame: Uint8Array): void => {
    checksum = checksumOf(uint64Bytes(checksum), frame);
    const start = Buffer.alloc(FRAME_HEADER_BYTES);
    start.writeUInt32LE(frame.length, 0);
    start.writeUInt32LE(checksum, 4);
    parts.push(start, frame);
  };
  add(encodeJson(header));
  for await (const frame of frames) {
    add(frame);
    if (parts.reduce((total, part) => total + part.length, 0) < TRANSFER_BYTES) continue;
    yield concatBytes(parts);
    parts = [];
  }
  add(new Uint8Array(0));
  yield concatBytes(parts);
}

/** The header's frame comes first. Throws `FrameError`. */
export async function* framesIn(disk: Disk, path: string, readAhead = TRANSFER_BYTES): AsyncGenerator<Uint8Array> {
  const size = await disk.size(path);
  if (size === undefined) throw new FrameError("it is missing");
  let held: Buffer = Buffer.alloc(0);
  let offset = 0;
  const take = async (length: number): Promise<Buffer> => {
    const wanted = Math.min(size - offset, Math.max(length + FRAME_HEADER_BYTES, readAhead));
    if (held.length < length) held = await readExtent(disk, path, offset, wanted);
    if (held.length < length) throw new FrameError("it is cut short");
    const taken = held.subarray(0, length);
    held = held.subarray(length);
    offset += length;
    return taken;
  };
  for (let checksum = 0; ; ) {
    const start = await take(FRAME_HEADER_BYTES);
    const frame = await take(Math.min(start.readUInt32LE(0), MAX_FRAME_BYTES));
    checksum = checksumOf(uint64Bytes(checksum), frame);
    if (checksum !== start.readUInt32LE(4)) throw new FrameError("wrong checksum");
    if (frame.length === 0) return;
    yield frame;
  }
}

/** Nothing if it cannot be read. */
export async function readStateEntry(disk: Disk, path: string): Promise<StateEntry | undefined> {
  try {
    for await (const frame of framesIn(disk, path, 1024)) {
      return { ...decodeJson<StateHeader>(frame), bytes: (await disk.size(path)) ?? 0 };
    }
  } catch (error) {
    if (!(error instanceof FrameError)) throw error;
  }
  return undefined;
}
