import { ApiError } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import type { JsonCodec } from "./json.ts";
import { type Schema, schemaOf } from "./schema.ts";

/** A path or query parameter, from all the values that a request gives for its name. */
export interface Parameter<T> {
  read(values: readonly string[]): T;
  write(value: T): string[];
  schema?(): Schema;
  readonly isRequired?: boolean;
}

/** For a codec whose JSON is a string. */
export function required<T>(codec: JsonCodec<T>): Parameter<T> {
  return {
    isRequired: true,
    schema: () => schemaOf(codec),
    read(values) {
      if (values.length !== 1) throw new RangeError(values.length === 0 ? "it is missing" : "it is given twice");
      return codec.fromJson(values[0].trim());
    },
    write: (value) => [String(codec.toJson(value))],
  };
}

export function optional<T>(codec: JsonCodec<T>): Parameter<T | undefined> {
  const given = required(codec);
  return {
    schema: () => schemaOf(codec),
    read: (values) => (values.length === 0 ? undefined : given.read(values)),
    write: (value) => (value === undefined ? [] : given.write(value)),
  };
}

/** Takes both `id=1&id=2` and `id=1,2`. An empty list is the same as none. */
export function list<T>(codec: JsonCodec<T>, limit: number = LIMITS.queryValues): Parameter<readonly T[] | undefined> {
  return {
    schema: () => ({ type: "array", items: schemaOf(codec), maxItems: limit }),
    read(values) {
      const items = values.flatMap((value) => value.split(",").map((item) => item.trim())).filter(Boolean);
      if (items.length > limit) {
        throw new ApiError(414, `A list in a query holds at most ${limit} values, not ${items.length}`);
      }
      return items.length === 0 ? undefined : items.map((item) => codec.fromJson(item));
    },
    write: (values = []) => values.map((value) => String(codec.toJson(value))),
  };
}

/** A boolean as queries and headers spell it. */
export const truth: JsonCodec<boolean> = {
  schema: () => ({ type: "boolean" }),
  toJson: String,
  fromJson(json) {
    const word = String(json).trim().toLowerCase();
    if (word !== "true" && word !== "false") throw new RangeError("expected true or false");
    return word === "true";
  },
};

/** Set by its presence alone. */
export const flag: Parameter<boolean | undefined> = {
  schema: () => ({ type: "string", enum: ["", "true", "false"] }),
  read: (values) => values.length > 0 && (values[0] === "" || truth.fromJson(values[0])),
  write: (value) => (value ? [""] : []),
};
