// Writes encoded SSZ as JSON text a piece at a time, so that a state of a gigabyte never exists as objects or a string.
import { ArrayType, ByteArrayType, type Type, UintBigintType } from "@chainsafe/ssz";
import { fieldsOf } from "./ssz-codec.ts";

/** Bytes that may be made only when they are asked for. A `Uint8Array` is one. */
export interface ByteSource {
  readonly length: number;
  subarray(start: number, end: number): Uint8Array;
}

const OFFSET_BYTES = 4;
const BATCH_BYTES = 16 * 1024;

type Printer = (bytes: Buffer, start: number, end: number) => string;

function read(source: ByteSource, start: number, end: number): Buffer {
  const bytes = source.subarray(start, end);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** The cases before the last are shortcuts for what the large lists hold. */
function printerOf(type: Type<unknown>): Printer {
  if (type instanceof ByteArrayType) return (bytes, start, end) => `"0x${bytes.toString("hex", start, end)}"`;
  if (type instanceof UintBigintType && type.byteLength === 8) {
    return (bytes, start) => `"${bytes.readBigUInt64LE(start)}"`;
  }
  if (type.typeName === "uint8") return (bytes, start) => `"${bytes[start]}"`;
  if (type.typeName === "boolean") return (bytes, start) => String(bytes[start] === 1);
  const fields = type.fixedSize === null ? undefined : fieldsOf(type);
  if (fields === undefined) {
    return (bytes, start, end) => JSON.stringify(type.toJson(type.deserialize(bytes.subarray(start, end))));
  }
  const parts = fields.map(({ jsonKey, fieldType }, position) => ({
    label: `${position === 0 ? "{" : ","}"${jsonKey}":`,
    size: fieldType.minSize,
    print: printerOf(fieldType),
  }));
  return (bytes, start) => {
    let text = "";
    let offset = start;
    for (const { label, size, print } of parts) {
      text += label + print(bytes, offset, offset + size);
      offset += size;
    }
    return `${text}}`;
  };
}

function* listPieces(element: Type<unknown>, source: ByteSource, start: number, end: number): Generator<string> {
  const size = element.minSize;
  const print = printerOf(element);
  const step = size * Math.ceil(BATCH_BYTES / size);
  yield "[";
  for (let batchStart = start; batchStart < end; batchStart += step) {
    const bytes = read(source, batchStart, Math.min(end, batchStart + step));
    const items: string[] = [];
    for (let offset = 0; offset < bytes.length; offset += size) items.push(print(bytes, offset, offset + size));
    yield (batchStart === start ? "" : ",") + items.join(",");
  }
  yield "]";
}

/** For bytes that are known to be a valid `type`: nothing is checked. */
export function* sszToJson(type: Type<unknown>, source: ByteSource, start = 0, end = source.length): Generator<string> {
  if (type instanceof ArrayType && type.elementType.fixedSize !== null) {
    return yield* listPieces(type.elementType, source, start, end);
  }
  const fields = fieldsOf(type);
  if (fields === undefined) return yield printerOf(type)(read(source, start, end), 0, end - start);

  let cursor = start;
  const placed = fields.map(({ jsonKey, fieldType }) => {
    const { fixedSize } = fieldType;
    const from = fixedSize === null ? start + read(source, cursor, cursor + OFFSET_BYTES).readUInt32LE() : cursor;
    cursor += fixedSize ?? OFFSET_BYTES;
    return { jsonKey, fieldType, fixedSize, from };
  });
  for (const [position, { jsonKey, fieldType, fixedSize, from }] of placed.entries()) {
    const nextVariable = placed.find((field, index) => index > position && field.fixedSize === null);
    yield `${position === 0 ? "{" : ","}"${jsonKey}":`;
    yield* sszToJson(fieldType, source, from, fixedSize === null ? (nextVariable?.from ?? end) : from + fixedSize);
  }
  yield "}";
}
