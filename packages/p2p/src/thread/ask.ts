import type { Connection, Stream } from "@libp2p/interface";
import type { Deadlines, FailureReason, RequestFailure, WireProtocol } from "../thread-calls.ts";
import { ByteReader, WireError } from "../wire/byte-reader.ts";
import { encodeRequest, printable, RESPONSE_CODE, readChunk, type WireChunk } from "../wire/chunks.ts";
import { retire, StreamDeadline, write } from "./streams.ts";

/** An answer is cut off after the chunk that passes this size. Any answer may be partial, so callers ask for the rest. */
const MAX_RESPONSE_BYTES = 64 * 2 ** 20;

/** Sends one request and reads its answer. It always ends, and never rejects. */
export async function ask(
  connection: Connection,
  protocol: WireProtocol,
  { body, maxChunks }: { body: Uint8Array | undefined; maxChunks: number },
  deadlines: Deadlines,
): Promise<{ chunks: WireChunk[] } | RequestFailure> {
  const deadline = new StreamDeadline(deadlines);
  const { signal } = deadline;
  let stream: Stream | undefined;
  let reader: ByteReader | undefined;
  let isBetweenChunks = false;
  try {
    stream = await deadline.race(connection.newStream(protocol.id, { signal }));
    deadline.guard(stream);
    if (body !== undefined) await write(stream, encodeRequest(body));
    await stream.close({ signal });
    reader = new ByteReader(stream);
    const chunks: WireChunk[] = [];
    for (let size = 0; chunks.length < maxChunks && size < MAX_RESPONSE_BYTES; deadline.nextStep()) {
      isBetweenChunks = chunks.length > 0;
      await deadline.race(reader.atEnd());
      isBetweenChunks = false;
      const chunk = await deadline.race(readChunk(reader, protocol.response));
      if (chunk === undefined) {
        // A stream also ends quietly when its connection goes.
        if (connection.status !== "open") throw new Error("the connection closed");
        break;
      }
      if ("code" in chunk) {
        const failure = chunk.code === RESPONSE_CODE.resourceUnavailable ? "unavailable" : "refused";
        return { failure, detail: `code ${chunk.code}: ${chunk.message}` };
      }
      chunks.push(chunk);
      size += chunk.bytes.length;
    }
    return { chunks };
  } catch (thrown) {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown));
    stream?.abort(error);
    const detail = printable(error.message);
    if (signal.aborted) return { failure: "timeout", detail, wasPaced: isBetweenChunks };
    return { failure: reasonFor(error, connection), detail };
  } finally {
    deadline.cancel();
    reader?.release();
    if (stream !== undefined) retire(stream);
  }
}

function reasonFor(error: Error, connection: Connection): FailureReason {
  if (error.name === "UnsupportedProtocolError") return "unsupported";
  return error instanceof WireError && connection.status === "open" ? "invalid_response" : "disconnected";
}
