// The fields that stand beside `data` in a JSON answer, and in `Eth-*` headers so that an SSZ answer has them too.
import { ssz } from "@cresset/spec";
import { bool, type Decoded, forkName, type JsonCodec, object, record, unquoted } from "./json.ts";
import { type Headers, headerOf, VERSION_HEADER } from "./media.ts";

interface MetaField {
  readonly codec: JsonCodec<unknown>;
  readonly header?: string;
}

/** Other clients leave these out of SSZ answers, as the contract allows, and older ones out of JSON too. */
const falseIfMissing: JsonCodec<boolean> = { toJson: bool.toJson, fromJson: (json) => bool.fromJson(json ?? false) };

const FIELDS = {
  version: { codec: forkName, header: VERSION_HEADER },
  executionOptimistic: { codec: falseIfMissing, header: "eth-execution-optimistic" },
  finalized: { codec: falseIfMissing, header: "eth-consensus-finalized" },
  dependentRoot: { codec: ssz.Bytes32 },
  executionPayloadBlinded: { codec: bool, header: "eth-execution-payload-blinded" },
  executionPayloadIncluded: { codec: bool, header: "eth-execution-payload-included" },
  /** Both values are in wei. */
  executionPayloadValue: { codec: ssz.Uint256, header: "eth-execution-payload-value" },
  consensusBlockValue: { codec: ssz.Uint256, header: "eth-consensus-block-value" },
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
}

function headerAsJson(value: string | undefined): unknown {
  const word = value?.trim().toLowerCase();
  return word === "true" || word === "false" ? word === "true" : word;
}

export function metadata<Name extends MetaName = never>(...names: Name[]): Metadata<MetaOf<Name>> {
  const fields = names.map((name): MetaField & { name: Name } => ({ name, ...FIELDS[name] }));
  const inHeaders = fields.flatMap(({ header, ...field }) => (header === undefined ? [] : [{ header, ...field }]));
  const asObject = object(Object.fromEntries(fields.map(({ name, codec }) => [name, codec])));
  return {
    toJson: (meta) => record.fromJson(asObject.toJson(meta)),
    fromJson: (json) => asObject.fromJson(json) as MetaOf<Name>,
    toHeaders: (meta) =>
      Object.fromEntries(inHeaders.map(({ name, header, codec }) => [header, String(codec.toJson(meta[name]))])),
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
