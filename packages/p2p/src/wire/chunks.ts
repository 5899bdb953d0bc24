// The ssz_snappy encoding of requests and of response chunks.
import { encode as encodeVarint } from "uint8-varint";
import { type ByteReader, WireError } from "./byte-reader.ts";
import { encodeFrames, readFrames, STREAM_IDENTIFIER } from "./snappy.ts";

export const RESPONSE_CODE = { success: 0, invalidRequest: 1, serverError: 2, resourceUnavailable: 3 } as const;

const MAX_ERROR_SIZE = 256;
/** Between us and one peer, on one protocol and in one direction. */
export const MAX_CONCURRENT_REQUESTS = 2;
const MAX_VARINT_SIZE = 10;
const CONTEXT_SIZE = 4;

export interface SizeBounds {
  readonly min: number;
  readonly max: number;
}

export interface ChunkFormat extends SizeBounds {
  readonly hasContext: boolean;
}

export interface WireChunk {
  /** The fork digest that tells the type of `bytes`. */
  readonly context?: Uint8Array;
  readonly bytes: Uint8Array;
}

export interface ErrorChunk {
  readonly code: number;
  readonly message: string;
}

async function readLength(reader: ByteReader, { min, max }: SizeBounds): Promise<number> {
  let length = 0n;
  for (let position = 0n; position < MAX_VARINT_SIZE; position++) {
    const [byte] = await reader.read(1);
    length |= BigInt(byte & 0x7f) << (7n * position);
    if (byte >= 0x80) continue;
    if (length < min || length > max) throw new WireError(`a length of ${length} is not from ${min} to ${max}`);
    return Number(length);
  }
  throw new WireError(`a length prefix has more than ${MAX_VARINT_SIZE} bytes`);
}

export function encodeRequest(bytes: Uint8Array): Uint8Array {
  return Buffer.concat([encodeVarint(bytes.length), ...encodeFrames(bytes)]);
}

export async function readRequest(reader: ByteReader, bounds: SizeBounds): Promise<Uint8Array> {
  const bytes = await readFrames(reader, await readLength(reader, bounds));
  if (await reader.atEnd()) return bytes;
  // Some writers open a snappy stream even for no content.
  const isEmptyStream =
    bytes.length === 0 && Buffer.compare(await reader.read(STREAM_IDENTIFIER.length), STREAM_IDENTIFIER) === 0;
  if (isEmptyStream && (await reader.atEnd())) return bytes;
  throw new WireError("bytes follow the request");
}

export function encodeChunk({ context, bytes }: WireChunk): Uint8Array {
  const header = Uint8Array.of(RESPONSE_CODE.success, ...(context ?? []), ...encodeVarint(bytes.length));
  return Buffer.concat([header, ...encodeFrames(bytes)]);
}

export function encodeErrorChunk({ code, message }: ErrorChunk): Uint8Array {
  return Buffer.concat([Uint8Array.of(code), encodeRequest(Buffer.from(message).subarray(0, MAX_ERROR_SIZE))]);
}

/** Gives `undefined` at the end of the response. */
export async function readChunk(reader: ByteReader, format: ChunkFormat): Promise<WireChunk | ErrorChunk | undefined> {
  if (await reader.atEnd()) return undefined;
  const [code] = await reader.read(1);
  if (code !== RESPONSE_CODE.success) return { code, message: await readErrorMessage(reader) };
  const context = format.hasContext ? new Uint8Array(await reader.read(CONTEXT_SIZE)) : undefined;
  return { context, bytes: await readFrames(reader, await readLength(reader, format)) };
}

/** The code has said all that matters. Older clients send the message without its encoding, and that is no fault. */
async function readErrorMessage(reader: ByteReader): Promise<string> {
  try {
    const message = await readFrames(reader, await readLength(reader, { min: 0, max: MAX_ERROR_SIZE }));
    return printable(Buffer.from(message).toString());
  } catch (error) {
    if (error instanceof WireError) return "(unreadable)";
    throw error;
  }
}

/** A peer's text, made short and safe to show. */
export function printable(text: string): string {
  return text.slice(0, MAX_ERROR_SIZE).replace(/[^\x20-\x7e]/g, "?");
}
