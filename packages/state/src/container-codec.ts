// SSZ's container encoding: fixed-size fields and 4-byte offsets first, then the variable-size fields.
import { describeError } from "@cresset/spec";
import { Column } from "./columns/column.ts";
import { StateDecodingError } from "./errors.ts";
import type { StateLayout } from "./layout.ts";

const OFFSET_BYTES = 4;

function fixedPartLength({ fields }: StateLayout): number {
  return fields.reduce((total, { type }) => total + (type.fixedSize ?? OFFSET_BYTES), 0);
}

export function encodeFields(layout: StateLayout, values: readonly unknown[]): Uint8Array {
  const parts = values.map((value, position) =>
    value instanceof Column ? value : layout.fields[position].type.serialize(value),
  );
  const offsetCount = layout.fields.filter(({ type }) => type.fixedSize === null).length;
  const bytes = new Uint8Array(parts.reduce((total, part) => total + part.byteLength, offsetCount * OFFSET_BYTES));
  const view = new DataView(bytes.buffer);
  const write = (part: Column | Uint8Array, start: number): number => {
    if (part instanceof Column) part.encodeInto(bytes.subarray(start, start + part.byteLength));
    else bytes.set(part, start);
    return start + part.byteLength;
  };

  let fixedEnd = 0;
  let variableEnd = fixedPartLength(layout);
  for (const [position, part] of parts.entries()) {
    if (layout.fields[position].type.fixedSize !== null) {
      fixedEnd = write(part, fixedEnd);
      continue;
    }
    view.setUint32(fixedEnd, variableEnd, true);
    fixedEnd += OFFSET_BYTES;
    variableEnd = write(part, variableEnd);
  }
  return bytes;
}

function splitFields(layout: StateLayout, bytes: Uint8Array): Uint8Array[] {
  const fixedLength = fixedPartLength(layout);
  if (bytes.length < fixedLength) {
    throw new StateDecodingError(`it is cut short: ${bytes.length} bytes, where the least is ${fixedLength}`);
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const ranges: { start: number; end: number }[] = [];
  let previous: { start: number; end: number } | undefined;
  let position = 0;
  for (const { property, type } of layout.fields) {
    if (type.fixedSize !== null) {
      ranges.push({ start: position, end: position + type.fixedSize });
      position += type.fixedSize;
      continue;
    }
    const start = view.getUint32(position, true);
    position += OFFSET_BYTES;
    if (previous === undefined ? start !== fixedLength : start < previous.start) {
      throw new StateDecodingError(`the offset of ${property} is out of place, as for another preset or fork`);
    }
    if (start > bytes.length) {
      throw new StateDecodingError(`it is cut short: ${property} starts at byte ${start} of ${bytes.length}`);
    }
    if (previous !== undefined) previous.end = start;
    previous = { start, end: bytes.length };
    ranges.push(previous);
  }
  return ranges.map(({ start, end }) => bytes.subarray(start, end));
}

export function decodeFields(layout: StateLayout, bytes: Uint8Array): unknown[] {
  return splitFields(layout, bytes).map((part, position) => {
    const { property, type, column } = layout.fields[position];
    try {
      return column === undefined ? type.deserialize(part) : column.decode(part);
    } catch (error) {
      throw new StateDecodingError(`${property} is malformed: ${describeError(error)}`);
    }
  });
}
