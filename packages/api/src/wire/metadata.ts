// The fields that stand beside `data` in a JSON answer, and in `Eth-*` headers so that an SSZ answer has them too.
import { FORK_NAMES, ssz } from "@cresset/spec";
import {
  bool,
  type Decoded,
  forkName,
  type JsonCodec,
  object,
  optional,
  record,
  snakeCase,
  text,
  unquoted,
} from "./json.ts";
import { type Headers, headerOf, VERSION_HEADER } from "./media.ts";
import { type Schema, schemaOf } from "./schema.ts";

interface MetaField {
  readonly codec: JsonCodec<unknown>;
  readonly header?: string;
  /** Its values, if it may decide the form of the data. */
  readonly choices?: readonly unknown[];
}

/** Other clients leave these out of SSZ answers, as the contract allows, and older ones out of JSON too. */
const falseIfMissing: JsonCodec<boolean> = { ...bool, fromJson: (json) => bool.fromJson(json ?? false) };

const FIELDS = {
  version: { codec: forkName, header: VERSION_HEADER, choices: FORK_NAMES },
  executionOptimistic: { codec: falseIfMissing, header: "eth-execution-optimistic" },
  finalized: { codec: falseIfMissing, header: "eth-consensus-finalized" },
  dependentRoot: { codec: ssz.Bytes32 },
  executionPayloadBlinded: { codec: bool, header: "eth-execution-payload-blinded", choices: [false, true] },
  executionPayloadIncluded: { codec: bool, header: "eth-execution-payload-included", choices: [false, true] },
  builderUrl: { codec: optional(text), header: "eth-builder-url" },
  /** Both values are in wei. */
  executionPayloadValue: { codec: ssz.Uint256, header: "eth-execution-payload-value" },
  consensusBlockValue: { codec: ssz.Uint256, header: "eth-consensus-block-value" },
  /** What routes that have been dropped called the first of those. */
  blockValue: { codec: ssz.Uint256 },
  meta: { codec: object({ count: unquoted }) },
} satisfies Record<string, MetaField>;

type MetaName = keyof typeof FIELDS;

export type MetaOf<Name extends MetaName> = { readonly [Key in Name]: Decoded<(typeof FIELDS)[Key]["codec"]> };

export const METADATA_HEADERS: readonly string[] = Object.values<MetaField>(FIELDS).flatMap(
  ({ header }) => header ?? [],
);

export interface Metadata<Meta> {
  toJson(meta: Meta): object;
  fromJson(json: unknown): Meta;
  toHeaders(meta: Meta): Record<string, string>;
  fromHeaders(headers: Headers): Meta;
  /** Of each field, by its name in JSON. */
  properties(): Record<string, Schema>;
  readonly headerNames: readonly string[];
  /** Every combination of the fields that may decide the form of the data. The other fields are left out. */
  cases(): Meta[];
}

function headerAsJson(value: string | undefined): unknown {
  if (value?.includes("://")) return value;
  const word = value?.trim().toLowerCase();
  return word === "true" || word === "false" ? word === "true" : word;
}

function combinations([first, ...rest]: readonly (MetaField & { name: string })[]): object[] {
  if (first === undefined) return [{}];
  const others = combinations(rest);
  return first.choices?.flatMap((choice) => others.map((other) => ({ [first.name]: choice, ...other }))) ?? others;
}

export function metadata<Name extends MetaName = never>(...names: Name[]): Metadata<MetaOf<Name>> {
  const fields = names.map((name): MetaField & { name: Name } => ({ name, ...FIELDS[name] }));
  const inHeaders = fields.flatMap(({ header, ...field }) => (header === undefined ? [] : [{ header, ...field }]));
  const asObject = object(Object.fromEntries(fields.map(({ name, codec }) => [name, codec])));
  return {
    properties: () => Object.fromEntries(fields.map(({ name, codec }) => [snakeCase(name), schemaOf(codec)])),
    headerNames: inHeaders.map(({ header }) => header),
    cases: () => combinations(fields) as MetaOf<Name>[],
    toJson: (meta) => record.fromJson(asObject.toJson(meta)),
    fromJson: (json) => asObject.fromJson(json) as MetaOf<Name>,
    toHeaders: (meta) =>
      Object.fromEntries(
        inHeaders
          .filter(({ name }) => meta[name] !== undefined)
          .map(({ name, header, codec }) => [header, String(codec.toJson(meta[name]))]),
      ),
    fromHeaders: (headers) =>
      Object.fromEntries(
        inHeaders.map(({ name, header, codec }) => [name, codec.fromJson(headerAsJson(headerOf(headers, header)))]),
      ) as MetaOf<Name>,
  };
}

export const noMetadata = metadata();
/** How far the chain vouches for what an answer was read from. */
export const standing = metadata("executionOptimistic", "finalized");
export const versionedStanding = metadata("version", "executionOptimistic", "finalized");

export type Standing = MetaOf<"executionOptimistic" | "finalized">;
