// Codecs for the values that the contract defines in JSON alone. An SSZ type is such a codec too.
import { describeError, FORK_NAMES, narrow, ssz, widen } from "@cresset/spec";
import { anyOf, DECIMAL, objectSchema, type Schema, schemaOf } from "./schema.ts";

export interface JsonCodec<T> {
  toJson(value: T): unknown;
  /** Throws an error that says what it expected. */
  fromJson(json: unknown): T;
  /** An SSZ type needs none. */
  schema?(): Schema;
  /** Whether an object may lack a field of this kind. */
  readonly isOptional?: boolean;
}

export type Decoded<Codec> = Codec extends { fromJson(json: unknown): infer T } ? T : never;

/** Lets a caller leave out the fields that may be undefined. */
export type WithOptionals<Fields> = {
  readonly [Key in keyof Fields as undefined extends Fields[Key] ? never : Key]: Fields[Key];
} & {
  readonly [Key in keyof Fields as undefined extends Fields[Key] ? Key : never]?: Fields[Key];
};

export function snakeCase(name: string): string {
  return name.replaceAll(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

export function isRecord(json: unknown): json is Readonly<Record<string, unknown>> {
  return typeof json === "object" && json !== null && !Array.isArray(json);
}

function primitive<T>(expected: string, schema: Schema, test: (json: unknown) => json is T): JsonCodec<T> {
  return {
    schema: () => schema,
    toJson: (value) => value,
    fromJson(json) {
      if (!test(json)) throw new RangeError(`expected ${expected}`);
      return json;
    },
  };
}

export const text = primitive("a string", { type: "string" }, (json): json is string => typeof json === "string");
export const bool = primitive(
  "true or false",
  { type: "boolean" },
  (json): json is boolean => typeof json === "boolean",
);
/** One of the few numbers that the contract does not quote. */
export const unquoted = primitive("a whole number", { type: "integer" }, (json): json is number =>
  Number.isSafeInteger(json),
);
export const record = primitive("an object", { type: "object" }, isRecord);

export function oneOf<const Name extends string>(names: readonly Name[]): JsonCodec<Name> {
  const isName = (json: unknown): json is Name => names.some((name) => name === json);
  return primitive(`one of ${names.join(", ")}`, { type: "string", enum: names }, isName);
}

export const forkName = oneOf(FORK_NAMES);

/** A slot, epoch, index or count, as `narrow` gives it. Amounts and all that is signed are `ssz.Uint64`. */
export const ordinal: JsonCodec<number> = {
  schema: () => DECIMAL,
  toJson: (value) => widen(value).toString(),
  fromJson: (json) => narrow(ssz.Uint64.fromJson(json)),
};

/** An amount that may be negative. */
export const signedAmount: JsonCodec<bigint> = {
  schema: () => ({ type: "string", pattern: "^-?[0-9]+$" }),
  toJson: String,
  fromJson(json) {
    const digits = String(json);
    return digits.startsWith("-") ? -ssz.Uint64.fromJson(digits.slice(1)) : ssz.Uint64.fromJson(json);
  },
};

/** Absent and `null` both read as undefined, which is written as `missing`. */
export function optional<T>(codec: JsonCodec<T>, missing?: null): JsonCodec<T | undefined> {
  return {
    isOptional: true,
    schema: () => (missing === null ? anyOf([schemaOf(codec), { type: "null" }]) : schemaOf(codec)),
    toJson: (value) => (value === undefined ? missing : codec.toJson(value)),
    fromJson: (json) => (json === undefined || json === null ? undefined : codec.fromJson(json)),
  };
}

function within<T>(place: string, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw new RangeError(`${place}: ${describeError(error)}`);
  }
}

export function array<T>(item: JsonCodec<T>, maxLength = Number.POSITIVE_INFINITY): JsonCodec<readonly T[]> {
  return {
    schema: () => ({
      type: "array",
      items: schemaOf(item),
      ...(Number.isFinite(maxLength) && { maxItems: maxLength }),
    }),
    toJson: (values) => values.map((value) => item.toJson(value)),
    fromJson(json) {
      if (!Array.isArray(json)) throw new RangeError("expected a list");
      if (json.length > maxLength) throw new RangeError(`${json.length} items are more than the limit of ${maxLength}`);
      return json.map((entry, index) => within(`item ${index}`, () => item.fromJson(entry)));
    },
  };
}

type ObjectOf<Fields> = WithOptionals<{ [Key in keyof Fields]: Decoded<Fields[Key]> }>;

/** Fields are camelCase in code and snake_case in JSON. Unknown keys are passed over. */
export function object<Fields extends Record<string, JsonCodec<unknown>>>(fields: Fields): JsonCodec<ObjectOf<Fields>> {
  const entries = Object.entries(fields).map(([name, codec]) => ({ name, key: snakeCase(name), codec }));
  return {
    schema: () =>
      objectSchema(
        Object.fromEntries(entries.map(({ key, codec }) => [key, schemaOf(codec)])),
        entries.filter(({ codec }) => !codec.isOptional).map(({ key }) => key),
      ),
    toJson(value) {
      const source: Readonly<Record<string, unknown>> = value;
      const json: Record<string, unknown> = {};
      for (const { name, key, codec } of entries) json[key] = codec.toJson(source[name]);
      return json;
    },
    fromJson(json) {
      const source = record.fromJson(json);
      const value: Record<string, unknown> = {};
      for (const { name, key, codec } of entries) value[name] = within(key, () => codec.fromJson(source[key]));
      return value as ObjectOf<Fields>;
    },
  };
}
