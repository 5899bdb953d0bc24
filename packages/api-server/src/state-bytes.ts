// A state's SSZ, made a range at a time. Encoding mainnet's in one go takes 300 MB and holds up the thread.
import type { Type } from "@chainsafe/ssz";
import type { ByteSource } from "@cresset/api";
import { type BeaconState, RecordColumn, Uint8Column, Uint64Column, Validators } from "@cresset/state";

const OFFSET_BYTES = 4;
const CHUNK_BYTES = 32;

/** Bytes that come in units of one size, of which `write` encodes a run. */
function unitSource(
  length: number,
  unitBytes: number,
  write: (first: number, count: number, target: Uint8Array) => void,
): ByteSource {
  return {
    length,
    subarray(start, end) {
      const first = Math.floor(start / unitBytes);
      const count = Math.ceil(end / unitBytes) - first;
      const bytes = new Uint8Array(count * unitBytes);
      write(first, count, bytes);
      return bytes.subarray(start - first * unitBytes, end - first * unitBytes);
    },
  };
}

function fieldSource(state: BeaconState, name: string, type: Type<unknown>): ByteSource {
  const value: unknown = name === "slot" ? state.exactSlot : Reflect.get(state, name);
  if (value instanceof Uint64Column || value instanceof Uint8Column) {
    return unitSource(value.byteLength, CHUNK_BYTES, (first, count, target) => value.writeChunks(first, count, target));
  }
  if (value instanceof RecordColumn) {
    const size = value.type.minSize;
    return unitSource(value.byteLength, size, (first, count, target) => {
      for (let index = 0; index < count; index++) target.set(value.encodedAt(first + index), index * size);
    });
  }
  if (value instanceof Validators) {
    const { Validator } = state.spec.types.phase0;
    return unitSource(value.byteLength, Validator.minSize, (first, count, target) => {
      const output = { uint8Array: target, dataView: new DataView(target.buffer) };
      for (let index = 0; index < count; index++) {
        Validator.value_serializeToBytes(output, index * Validator.minSize, value.get(first + index));
      }
    });
  }
  return type.serialize(value);
}

function joined(parts: readonly ByteSource[]): ByteSource {
  return {
    length: parts.reduce((total, part) => total + part.length, 0),
    subarray(start, end) {
      const bytes = new Uint8Array(end - start);
      let partStart = 0;
      for (const part of parts) {
        const from = Math.max(start, partStart);
        const to = Math.min(end, partStart + part.length);
        if (from < to) bytes.set(part.subarray(from - partStart, to - partStart), from - start);
        partStart += part.length;
      }
      return bytes;
    },
  };
}

export function stateBytes(source: BeaconState): ByteSource {
  // The bytes are read over many turns, in which the original could change.
  const state = source.clone();
  const fields = Object.entries<Type<unknown>>(state.spec.types[state.forkName].BeaconState.fields);
  const fixedPart: ByteSource[] = [];
  const variablePart: ByteSource[] = [];
  let offset = fields.reduce((total, [, type]) => total + (type.fixedSize ?? OFFSET_BYTES), 0);
  for (const [name, type] of fields) {
    const part = fieldSource(state, name, type);
    if (type.fixedSize !== null) {
      fixedPart.push(part);
      continue;
    }
    const pointer = Buffer.alloc(OFFSET_BYTES);
    pointer.writeUInt32LE(offset);
    fixedPart.push(pointer);
    variablePart.push(part);
    offset += part.length;
  }
  return joined([...fixedPart, ...variablePart]);
}
