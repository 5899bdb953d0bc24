// Snappy's block format, which gossip uses, and its framing format, which requests use.
import snappy from "@chainsafe/snappy-wasm";
import { crc32c } from "@node-rs/crc32";
import { type ByteReader, WireError } from "./byte-reader.ts";

const COMPRESSED = 0x00;
const UNCOMPRESSED = 0x01;
const FIRST_SKIPPABLE = 0x80;
const IDENTIFIER = 0xff;
const HEADER_SIZE = 4;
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
  if (block.length > maxCompressedLength(maxSize)) throw new WireError("a snappy block is too long");
  try {
    // The size is a varint of at most five bytes.
    if (snappy.decompress_len(block.subarray(0, 5)) >>> 0 <= maxSize) return snappy.decompress(block);
  } catch {
    throw new WireError("a snappy block is corrupt");
  }
  throw new WireError(`a snappy block holds more than ${maxSize} bytes`);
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
    const header = Buffer.alloc(HEADER_SIZE + CHECKSUM_SIZE);
    header[0] = body === compressed ? COMPRESSED : UNCOMPRESSED;
    header.writeUIntLE(CHECKSUM_SIZE + body.length, 1, 3);
    header.writeUInt32LE(maskedChecksum(content), HEADER_SIZE);
    parts.push(header, body);
  }
  return parts;
}

/** Reads frames until they have given `length` bytes, and never more than `maxCompressedLength(length)` of input. */
export async function readFrames(reader: ByteReader, length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  let budget = maxCompressedLength(length);
  const read = (size: number): Promise<Uint8Array> => {
    budget -= size;
    if (budget < 0) throw new WireError(`the snappy frames are too long for ${length} bytes`);
    return reader.read(size);
  };
  for (let filled = 0, isFirst = true; filled < length; isFirst = false) {
    const [type, low, middle, high] = await read(HEADER_SIZE);
    if (isFirst && type !== IDENTIFIER) throw new WireError("the snappy stream identifier is missing");
    if (type > UNCOMPRESSED && type < FIRST_SKIPPABLE) throw new WireError(`snappy frame type ${type} is reserved`);
    const body = await read(low | (middle << 8) | (high << 16));
    if (type === IDENTIFIER && !MAGIC.equals(body)) throw new WireError("the snappy stream identifier is wrong");
    if (type >= FIRST_SKIPPABLE) continue;
    const content = frameContent(type, body);
    if (filled + content.length > length) throw new WireError(`the snappy frames hold more than ${length} bytes`);
    bytes.set(content, filled);
    filled += content.length;
  }
  return bytes;
}

function frameContent(type: number, body: Uint8Array): Uint8Array {
  if (body.length < CHECKSUM_SIZE) throw new WireError("a snappy frame has no checksum");
  const data = body.subarray(CHECKSUM_SIZE);
  const content = type === COMPRESSED ? decompressBlock(data, MAX_FRAME_CONTENT) : data;
  if (content.length > MAX_FRAME_CONTENT) {
    throw new WireError(`a snappy frame holds more than ${MAX_FRAME_CONTENT} bytes`);
  }
  if (new DataView(body.buffer, body.byteOffset).getUint32(0, true) !== maskedChecksum(content)) {
    throw new WireError("a snappy frame has a wrong checksum");
  }
  return content;
}
