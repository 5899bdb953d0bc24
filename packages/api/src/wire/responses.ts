import type { Type } from "@chainsafe/ssz";
import type { ForkName } from "@cresset/spec";
import { type JsonCodec, record } from "./json.ts";
import { contentTypeOf, type Headers, JSON_MEDIA, type MediaType, SSZ_MEDIA } from "./media.ts";
import type { Metadata } from "./metadata.ts";
import { anyOf, type Describable, formsOf, objectSchema, type Schema, schemaOf } from "./schema.ts";
import { plainBytes, type SszCodec } from "./ssz-codec.ts";
import { type ByteSource, sszToJson } from "./ssz-to-json.ts";

export type Piece = string | Uint8Array;

export interface Outgoing {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** Made only as fast as the caller reads. */
  readonly pieces?: Iterable<Piece>;
  /** It may be as large as the registry, and is refused when too many such are being sent. */
  readonly isBulk?: boolean;
  /** For an answer without an end. */
  readonly events?: AsyncIterable<string>;
}

export interface Incoming {
  readonly status: number;
  readonly headers: Headers;
  /** The whole body, up to the client's limit. */
  bytes(): Promise<Buffer>;
  text(): AsyncIterable<string>;
}

export interface ResponseCodec<Result> {
  /** The default comes first. An answer without a body has none. */
  readonly mediaTypes: readonly MediaType[];
  write(result: Result, mediaType: MediaType): Outgoing;
  read(incoming: Incoming): Promise<Result>;
  /** Of the whole answer as JSON. */
  schema?(): Schema;
  readonly headerNames?: readonly string[];
  /** Set if `read` takes just one of `mediaTypes`. */
  readonly readsOnly?: MediaType;
  readonly mayBeEmpty?: boolean;
}

export type Answer<Data, Meta> = { readonly data: Data } & Meta;

const SSZ_PIECE_BYTES = 256 * 1024;

async function readJson(incoming: Incoming): Promise<Readonly<Record<string, unknown>>> {
  return record.fromJson(JSON.parse((await incoming.bytes()).toString("utf8")));
}

function* wrapData(fields: object, data: Iterable<string>): Generator<string> {
  const members = JSON.stringify(fields).slice(1, -1);
  yield members === "" ? '{"data":' : `{${members},"data":`;
  yield* data;
  yield "}";
}

export function jsonAnswer<Meta>(metadata: Metadata<Meta>, meta: Meta, data: Iterable<string>): Outgoing {
  return { status: 200, headers: metadata.toHeaders(meta), pieces: wrapData(metadata.toJson(meta), data) };
}

export function describeAnswer<Meta>(
  metadata: Metadata<Meta>,
  dataFor: (meta: Meta) => Describable,
): Pick<ResponseCodec<unknown>, "schema" | "headerNames"> {
  const data = (): Schema => anyOf(formsOf(metadata.cases(), dataFor).map(schemaOf));
  return { headerNames: metadata.headerNames, schema: () => objectSchema({ ...metadata.properties(), data: data() }) };
}

export const emptyResponse: ResponseCodec<void> = {
  mediaTypes: [],
  write: () => ({ status: 200 }),
  read: async (incoming) => void (await incoming.bytes()),
};

/** The status code is the whole answer. */
export const statusResponse: ResponseCodec<{ readonly status: number }> = {
  mediaTypes: [],
  write: ({ status }) => ({ status }),
  read: (incoming) => incoming.bytes().then(() => ({ status: incoming.status })),
};

/** For answers that may be as large as the registry. Duties are never among them, so none is refused for load. */
export function bulk<Result>(codec: ResponseCodec<Result>): ResponseCodec<Result> {
  return { ...codec, write: (result, mediaType) => ({ ...codec.write(result, mediaType), isBulk: true }) };
}

/** Undefined is sent as 204. */
export function orNoContent<Result>(codec: ResponseCodec<Result>): ResponseCodec<Result | undefined> {
  return {
    ...codec,
    mayBeEmpty: true,
    write: (result, mediaType) => (result === undefined ? { status: 204 } : codec.write(result, mediaType)),
    read: (incoming) => (incoming.status === 204 ? incoming.bytes().then(() => undefined) : codec.read(incoming)),
  };
}

export function jsonResponse<Data, Meta>(
  codec: JsonCodec<Data>,
  metadata: Metadata<Meta>,
): ResponseCodec<Answer<Data, Meta>> {
  return {
    ...describeAnswer(metadata, () => codec),
    mediaTypes: [JSON_MEDIA],
    write: (result) => jsonAnswer<Meta>(metadata, result, [JSON.stringify(codec.toJson(result.data))]),
    async read(incoming) {
      const json = await readJson(incoming);
      return { ...metadata.fromJson(json), data: codec.fromJson(json.data) };
    },
  };
}

/** JSON alone, in a form that the metadata chooses. */
export function forkedJsonResponse<Data, Meta>(
  metadata: Metadata<Meta>,
  codecFor: (meta: Meta) => JsonCodec<Data>,
): ResponseCodec<Answer<Data, Meta>> {
  return {
    ...describeAnswer(metadata, codecFor),
    mediaTypes: [JSON_MEDIA],
    write: (result) => jsonResponse(codecFor(result), metadata).write(result, JSON_MEDIA),
    async read(incoming) {
      const json = await readJson(incoming);
      const meta = metadata.fromJson(json);
      return { ...meta, data: codecFor(meta).fromJson(json.data) };
    },
  };
}

/** JSON with no `data` around it. */
export function bareResponse<Result>(codec: JsonCodec<Result>): ResponseCodec<Result> {
  return {
    schema: () => schemaOf(codec),
    mediaTypes: [JSON_MEDIA],
    write: (result) => ({ status: 200, pieces: [JSON.stringify(codec.toJson(result))] }),
    read: async (incoming) => codec.fromJson(JSON.parse((await incoming.bytes()).toString("utf8"))),
  };
}

/** JSON or SSZ. The metadata, such as the fork, chooses the form of the data. */
export function sszResponse<Data, Meta>(
  metadata: Metadata<Meta>,
  codecFor: (meta: Meta) => SszCodec<Data>,
): ResponseCodec<Answer<Data, Meta>> {
  const asJson = forkedJsonResponse(metadata, codecFor);
  return {
    ...asJson,
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    write(result, mediaType) {
      if (mediaType === JSON_MEDIA) return asJson.write(result, mediaType);
      return { status: 200, headers: metadata.toHeaders(result), pieces: [codecFor(result).serialize(result.data)] };
    },
    async read(incoming) {
      if (contentTypeOf(incoming.headers) === SSZ_MEDIA) {
        const bytes = await incoming.bytes();
        const meta = metadata.fromHeaders(incoming.headers);
        return { ...meta, data: codecFor(meta).deserialize(plainBytes(bytes)) };
      }
      return asJson.read(incoming);
    },
  };
}

function* slices(source: ByteSource): Generator<Uint8Array> {
  for (let start = 0; start < source.length; start += SSZ_PIECE_BYTES) {
    yield source.subarray(start, Math.min(source.length, start + SSZ_PIECE_BYTES));
  }
}

/** A value too large to decode, which handlers and callers hold as SSZ whichever way it travels. */
export function encodedResponse<Meta extends { readonly version: ForkName }>(
  metadata: Metadata<Meta>,
  typeAt: (fork: ForkName) => Type<unknown>,
): ResponseCodec<Answer<ByteSource, Meta>> {
  return {
    ...describeAnswer(metadata, ({ version }) => typeAt(version)),
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    write(result, mediaType) {
      const { data, version } = result;
      if (mediaType === JSON_MEDIA) return jsonAnswer<Meta>(metadata, result, sszToJson(typeAt(version), data));
      const headers = { ...metadata.toHeaders(result), "content-length": String(data.length) };
      return { status: 200, headers, pieces: slices(data) };
    },
    async read(incoming) {
      if (contentTypeOf(incoming.headers) === SSZ_MEDIA) {
        const data = await incoming.bytes();
        return { ...metadata.fromHeaders(incoming.headers), data };
      }
      const json = await readJson(incoming);
      const meta = metadata.fromJson(json);
      const type = typeAt(meta.version);
      return { ...meta, data: type.serialize(type.fromJson(json.data)) };
    },
  };
}
