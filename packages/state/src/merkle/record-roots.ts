import { ContainerType, type Type } from "@chainsafe/ssz";
import { hashLevels } from "@cresset/crypto";
import { CHUNK_BYTES, depthFor } from "./tree-shape.ts";

/** Equally spaced places in a buffer. */
export interface Strided {
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly stride: number;
}

function viewOf({ bytes }: Strided): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function copyEach(size: number, count: number, source: Strided, target: Strided): void {
  const [reader, writer] = [viewOf(source), viewOf(target)];
  for (let index = 0; index < count; index++) {
    const from = source.start + index * source.stride;
    const to = target.start + index * target.stride;
    let offset = 0;
    for (; offset + 4 <= size; offset += 4) writer.setInt32(to + offset, reader.getInt32(from + offset, true), true);
    for (; offset < size; offset++) writer.setUint8(to + offset, reader.getUint8(from + offset));
  }
}

export function fixedSizeOf(type: Type<unknown>): number {
  if (type.fixedSize === null) throw new TypeError(`${type.typeName} has no fixed size`);
  return type.fixedSize;
}

/**
 * Hashes `count` encoded values together, level by level, without decoding them. `type` is packed bytes or numbers, or
 * a container of such. `target` must be zeroed.
 */
export function writeRecordRoots(type: Type<unknown>, count: number, source: Strided, target: Strided): void {
  const size = fixedSizeOf(type);
  const fields: Type<unknown>[] | undefined = type instanceof ContainerType ? Object.values(type.fields) : undefined;
  if (fields === undefined && size <= CHUNK_BYTES) {
    copyEach(size, count, source, target);
    return;
  }

  const depth = depthFor(fields?.length ?? Math.ceil(size / CHUNK_BYTES));
  const leaves = { bytes: new Uint8Array(count * (CHUNK_BYTES << depth)), start: 0, stride: CHUNK_BYTES << depth };
  if (fields === undefined) copyEach(size, count, source, leaves);
  let start = source.start;
  for (const [position, field] of (fields ?? []).entries()) {
    writeRecordRoots(field, count, { ...source, start }, { ...leaves, start: position * CHUNK_BYTES });
    start += fixedSizeOf(field);
  }
  copyEach(CHUNK_BYTES, count, { bytes: hashLevels(leaves.bytes, depth), start: 0, stride: CHUNK_BYTES }, target);
}
