// Snappy from peers, whose faults are faults of the wire.
import {
  decompressBlock as decompress,
  FRAME_HEADER_SIZE,
  maxCompressedLength,
  readFrame,
  readFrameHeader,
  SnappyError,
} from "@cresset/spec";
import { type ByteReader, WireError } from "./byte-reader.ts";

export { compressBlock, encodeFrames, maxCompressedLength, STREAM_IDENTIFIER } from "@cresset/spec";

function fromPeer<Result>(decode: () => Result): Result {
  try {
    return decode();
  } catch (error) {
    throw error instanceof SnappyError ? new WireError(error.message) : error;
  }
}

export function decompressBlock(block: Uint8Array, maxSize: number): Uint8Array {
  return fromPeer(() => decompress(block, maxSize));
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
    const header = await read(FRAME_HEADER_SIZE);
    const [type, size] = fromPeer(() => readFrameHeader(header, isFirst));
    const body = await read(size);
    const content = fromPeer(() => readFrame(type, body));
    if (content === undefined) continue;
    if (filled + content.length > length) throw new WireError(`the snappy frames hold more than ${length} bytes`);
    bytes.set(content, filled);
    filled += content.length;
  }
  return bytes;
}
