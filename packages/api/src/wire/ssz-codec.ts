import { ArrayType, ByteArrayType, ContainerType, ProgressiveContainerType, type Type } from "@chainsafe/ssz";
import { toHex } from "@cresset/crypto";
import { type JsonCodec, record } from "./json.ts";
import { schemaOf } from "./schema.ts";

/** A value that travels as JSON or as SSZ. */
export interface SszCodec<T> extends JsonCodec<T> {
  serialize(value: T): Uint8Array;
  deserialize(bytes: Uint8Array): T;
}

export interface Field {
  readonly fieldName: string;
  readonly jsonKey: string;
  readonly fieldType: Type<unknown>;
}

export function fieldsOf(type: Type<unknown>): readonly Field[] | undefined {
  if (!(type instanceof ContainerType || type instanceof ProgressiveContainerType)) return undefined;
  return type.fieldsEntries.map((entry) => ({ ...entry, fieldName: String(entry.fieldName) }));
}

/** The library's `toJson`, but for its hexadecimal, which it builds a byte at a time: too slow for blobs. */
function jsonWriter(type: Type<unknown>): (value: unknown) => unknown {
  if (type instanceof ByteArrayType) return (value) => (value instanceof Uint8Array ? toHex(value) : value);
  if (type instanceof ArrayType) {
    const writeElement = jsonWriter(type.elementType);
    return (value) => (Array.isArray(value) ? value.map(writeElement) : value);
  }
  const fields = fieldsOf(type)?.map((field) => ({ ...field, write: jsonWriter(field.fieldType) }));
  if (fields === undefined) return (value) => type.toJson(value);
  return (value) => {
    const source = record.fromJson(value);
    const json: Record<string, unknown> = {};
    for (const { jsonKey, fieldName, write } of fields) json[jsonKey] = write(source[fieldName]);
    return json;
  };
}

export function sszCodec<T>(type: Type<T>): SszCodec<T> {
  let write: ((value: unknown) => unknown) | undefined;
  return {
    schema: () => schemaOf(type),
    toJson(value) {
      write ??= jsonWriter(type);
      return write(value);
    },
    fromJson: (json) => type.fromJson(json),
    serialize: (value) => type.serialize(value),
    deserialize: (bytes) => type.deserialize(bytes),
  };
}

/** Gives a wire form the shape that code uses for it in every fork. */
export function reshape<Wire, T>(
  codec: SszCodec<Wire>,
  fromWire: (wire: Wire) => T,
  toWire: (value: T) => Wire,
): SszCodec<T> {
  return {
    schema: () => schemaOf(codec),
    toJson: (value) => codec.toJson(toWire(value)),
    fromJson: (json) => fromWire(codec.fromJson(json)),
    serialize: (value) => codec.serialize(toWire(value)),
    deserialize: (bytes) => fromWire(codec.deserialize(bytes)),
  };
}

/** The library's values take the class of the bytes that they come from, and a Buffer's `slice` does not copy. */
export function plainBytes(bytes: Buffer): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
}
