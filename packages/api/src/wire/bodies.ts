import { describeError, type ForkName, type Spec } from "@cresset/spec";
import { ApiError, decodeInput } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import { forkName, type JsonCodec } from "./json.ts";
import { type Headers, headerOf, JSON_MEDIA, type MediaType, SSZ_MEDIA, VERSION_HEADER } from "./media.ts";
import { type Schema, schemaAcrossForks, schemaOf } from "./schema.ts";
import type { SszCodec } from "./ssz-codec.ts";

/** A body after its media type has been dealt with. */
export type Payload = { readonly json: unknown } | { readonly ssz: Uint8Array };

export interface BodyCodec<T> {
  readonly mediaTypes: readonly MediaType[];
  readonly maxBytes: number;
  /** In place of `LIMITS.jsonValues`. */
  readonly maxValues?: number;
  readonly isOptional?: boolean;
  /** Of its JSON. */
  schema(): Schema;
  read(payload: Payload, headers: Headers): T;
  write(value: T, mediaType: MediaType): { readonly payload: Payload; readonly headers?: Record<string, string> };
}

/** Parses JSON from a caller. No body at all reads as undefined. */
export function parseJson(bytes: Buffer, maxValues: number = LIMITS.jsonValues): unknown {
  let values = 0;
  for (const mark of ",[{") {
    const byte = mark.charCodeAt(0);
    for (let at = bytes.indexOf(byte); at >= 0; at = bytes.indexOf(byte, at + 1)) {
      if (++values > maxValues) throw new ApiError(413, `The body has over ${maxValues} JSON values`);
    }
  }
  // Trimming also takes off a byte order mark.
  const source = bytes.toString("utf8").trim();
  return source === "" ? undefined : JSON.parse(source);
}

export function decodePayload<T>(codec: SszCodec<T>, payload: Payload): T {
  return "ssz" in payload ? codec.deserialize(payload.ssz) : codec.fromJson(payload.json);
}

export function encodePayload<T>(codec: SszCodec<T>, value: T, mediaType: MediaType): Payload {
  return mediaType === SSZ_MEDIA ? { ssz: codec.serialize(value) } : { json: codec.toJson(value) };
}

export function statedFork(headers: Headers): ForkName | undefined {
  const name = headerOf(headers, VERSION_HEADER)?.trim().toLowerCase();
  return name ? decodeInput("Eth-Consensus-Version", () => forkName.fromJson(name)) : undefined;
}

export function jsonBody<T>(codec: JsonCodec<T>): BodyCodec<T> {
  return {
    mediaTypes: [JSON_MEDIA],
    maxBytes: LIMITS.bodyBytes,
    isOptional: codec.isOptional,
    schema: () => schemaOf(codec),
    read: (payload) => codec.fromJson("json" in payload ? payload.json : undefined),
    write: (value) => ({ payload: { json: codec.toJson(value) } }),
  };
}

/** JSON or SSZ, in one form for every fork. */
export function sszBody<T>(codec: SszCodec<T>): BodyCodec<T> {
  return {
    ...jsonBody(codec),
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    read: (payload) => decodePayload(codec, payload),
    write: (value, mediaType) => ({ payload: encodePayload(codec, value, mediaType) }),
  };
}

/** For a body that exists in one fork alone, and whose readers still want to be told which. */
export function inFork<T>(fork: ForkName, codec: BodyCodec<T>): BodyCodec<T> {
  return { ...codec, write: (value, type) => ({ ...codec.write(value, type), headers: { [VERSION_HEADER]: fork } }) };
}

export interface ForkedList<T> {
  /** Throws for a fork that has no such message. */
  listAt(fork: ForkName): SszCodec<T[]>;
  slotOf(message: T): bigint;
}

/** Signed messages whose form depends on the fork. Without the header, the first one's slot tells the fork. */
export function forkedListBody<T>(spec: Spec, { listAt, slotOf }: ForkedList<T>): BodyCodec<readonly T[]> {
  const forkOf = (messages: readonly T[]): ForkName | undefined =>
    messages.length === 0 ? undefined : spec.forkAtSlot(slotOf(messages[0]));

  // The slot's place in the bytes depends on the fork, so we look for the form under which the two agree.
  const infer = (payload: Payload): T[] => {
    let problem: string | undefined;
    for (const { name } of spec.schedule.toReversed()) {
      try {
        const messages = decodePayload(listAt(name), payload);
        if ((forkOf(messages) ?? name) === name) return messages;
      } catch (error) {
        problem ??= `as ${name}: ${describeError(error)}`;
      }
    }
    throw new RangeError(
      `Eth-Consensus-Version is missing, and the list does not fit the fork of its slot (${problem})`,
    );
  };

  return {
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    maxBytes: LIMITS.bodyBytes,
    schema: () => schemaAcrossForks(listAt),
    read(payload, headers) {
      const fork = statedFork(headers);
      return fork === undefined ? infer(payload) : decodePayload(listAt(fork), payload);
    },
    write(messages, mediaType) {
      const fork = forkOf(messages) ?? spec.forkAtEpoch(Number.MAX_SAFE_INTEGER);
      return { payload: encodePayload(listAt(fork), [...messages], mediaType), headers: { [VERSION_HEADER]: fork } };
    },
  };
}
