// Snappy's block format, for gossip and stored blocks, and its framing format, for requests and era files.
import snappy from "@chainsafe/snappy-wasm";
import { concatBytes } from "@cresset/crypto";
import { crc32c } from "@node-rs/crc32";

/** Bytes that are not in the format that they should have. */
export class SnappyError extends Error {}

const COMPRESSED = 0x00;
const UNCOMPRESSED = 0x01;
const FIRST_SKIPPABLE = 0x80;
const IDENTIFIER = 0xff;
export const FRAME_HEADER_SIZE = 4;
const CHECKSUM_SIZE = 4;
const MAX_FRAME_CONTENT = 65_536;
const MAGIC = Buffer.from("sNaPpY");

export const STREAM_IDENTIFIER: Uint8Array = Uint8Array.of(IDENTIFIER, MAGIC.length, 0, 0, ...MAGIC);

export function maxCompressedLength(length: number): number {
  return 32 + length + Math.floor(length / 6);
}

export function compressBlock(bytes: Uint8Array): Uint8Array {
  return snappy.compress(bytes);
}

/** Checks the declared size before anything is allocated. */
export function decompressBlock(block: Uint8Array, maxSize: number): Uint8Array {
  if (block.length > maxCompressedLength(maxSize)) throw new SnappyError("a snappy block is too long");
  try {
    // The size is a varint of at most five bytes.
    if (snappy.decompress_len(block.subarray(0, 5)) >>> 0 <= maxSize) return snappy.decompress(block);
  } catch {
    throw new SnappyError("a snappy block is corrupt");
  }
  throw new SnappyError(`a snappy block holds more than ${maxSize} bytes`);
}

function maskedChecksum(content: Uint8Array): number {
  const checksum = crc32c(content);
  return (((checksum >>> 15) | (checksum << 17)) + 0xa282ead8) >>> 0;
}

export function encodeFrames(bytes: Uint8Array): Uint8Array[] {
  const parts = bytes.length === 0 ? [] : [STREAM_IDENTIFIER];
  for (let offset = 0; offset < bytes.length; offset += MAX_FRAME_CONTENT) {
    const content = bytes.subarray(offset, offset + MAX_FRAME_CONTENT);
    const compressed = compressBlock(content);
    const body = compressed.length < content.length ? compressed : content;
    const header = Buffer.alloc(FRAME_HEADER_SIZE + CHECKSUM_SIZE);
    header[0] = body === compressed ? COMPRESSED : UNCOMPRESSED;
    header.writeUIntLE(CHECKSUM_SIZE + body.length, 1, 3);
    header.writeUInt32LE(maskedChecksum(content), FRAME_HEADER_SIZE);
    parts.push(header, body);
  }
  return parts;
}

/** `body` is what follows a frame's header. Frames that hold no data give nothing. */
export function readFrame(type: number, body: Uint8Array): Uint8Array | undefined {
  if (type === IDENTIFIER && !MAGIC.equals(body)) throw new SnappyError("the snappy stream identifier is wrong");
  return type >= FIRST_SKIPPABLE ? undefined : frameContent(type, body);
}

export function readFrameHeader([type, low, middle, high]: Uint8Array, isFirst: boolean): [type: number, size: number] {
  if (isFirst && type !== IDENTIFIER) throw new SnappyError("the snappy stream identifier is missing");
  if (type > UNCOMPRESSED && type < FIRST_SKIPPABLE) throw new SnappyError(`snappy frame type ${type} is reserved`);
  return [type, low | (middle << 8) | (high << 16)];
}

/** A whole stream, of at most `maxSize` bytes. */
export function decodeFrames(stream: Uint8Array, maxSize: number): Uint8Array {
  const parts: Uint8Array[] = [];
  let total = 0;
  for (let position = 0; position < stream.length; ) {
    const start = position + FRAME_HEADER_SIZE;
    const [type, size] = readFrameHeader(stream.subarray(position, start), position === 0);
    position = start + size;
    if (position > stream.length) throw new SnappyError("a snappy frame is cut short");
    const content = readFrame(type, stream.subarray(start, position));
    if (content === undefined || content.length === 0) continue;
    total += content.length;
    if (total > maxSize) throw new SnappyError(`the snappy frames hold more than ${maxSize} bytes`);
    parts.push(content);
  }
  return concatBytes(parts);
}

function frameContent(type: number, body: Uint8Array): Uint8Array {
  if (body.length < CHECKSUM_SIZE) throw new SnappyError("a snappy frame has no checksum");
  const data = body.subarray(CHECKSUM_SIZE);
  const content = type === COMPRESSED ? decompressBlock(data, MAX_FRAME_CONTENT) : data;
  if (content.length > MAX_FRAME_CONTENT) {
    throw new SnappyError(`a snappy frame holds more than ${MAX_FRAME_CONTENT} bytes`);
  }
  if (new DataView(body.buffer, body.byteOffset).getUint32(0, true) !== maskedChecksum(content)) {
    throw new SnappyError("a snappy frame has a wrong checksum");
  }
  return content;
}
