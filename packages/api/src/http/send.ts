// Sends an answer at the pace of its reader, with a turn for the rest of the process between chunks.
import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import { ApiError } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import type { MediaType } from "../wire/media.ts";
import type { Outgoing, Piece } from "../wire/responses.ts";

/** A millisecond or two of work. */
const CHUNK_LENGTH = 128 * 1024;
/** Well inside the idle limits of proxies, and of our own server and client. */
const KEEP_ALIVE_MS = 15_000;

function* chunksOf(pieces: Iterable<Piece>): Generator<Piece> {
  let text = "";
  for (const piece of pieces) {
    if (typeof piece === "string") text += piece;
    if (text.length >= CHUNK_LENGTH || (typeof piece !== "string" && text !== "")) {
      yield text;
      text = "";
    }
    if (typeof piece !== "string") yield piece;
  }
  if (text !== "") yield text;
}

/** One answer on its way. `begin` takes the connection over, after which no error can be sent in its place. */
export interface Exchange {
  readonly mediaType: MediaType;
  readonly signal: AbortSignal;
  begin(status: number, headers: Readonly<Record<string, string>>): ServerResponse;
}

async function write(response: ServerResponse, chunk: Piece, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  if (!response.write(chunk)) await once(response, "drain", { signal });
}

export class AnswerSender {
  private longAnswers = 0;
  private eventStreams = 0;

  async send({ status, headers, pieces, isBulk, events }: Outgoing, exchange: Exchange): Promise<void> {
    const described = { ...headers, "content-type": exchange.mediaType };
    const shortLength = isBulk ? LIMITS.shortAnswerBytes : Number.POSITIVE_INFINITY;
    if (events !== undefined) await this.sendEvents(events, described, exchange);
    else if (pieces !== undefined) await this.sendPieces(chunksOf(pieces), shortLength, described, exchange);
    else exchange.begin(status, {}).end();
  }

  /** The start is made before anything is sent, so that an answer which turns out short is never refused. */
  private async sendPieces(
    chunks: Generator<Piece>,
    shortLength: number,
    headers: Record<string, string>,
    exchange: Exchange,
  ): Promise<void> {
    const start: Piece[] = [];
    let length = 0;
    let next = chunks.next();
    for (; !next.done && length < shortLength; next = chunks.next()) {
      start.push(next.value);
      length += Buffer.byteLength(next.value);
      if (start.length > 1) await nextTurn(undefined, { signal: exchange.signal });
    }
    if (next.done) {
      const response = exchange.begin(200, { ...headers, "content-length": String(length) });
      for (const chunk of start) response.write(chunk);
      response.end();
      return;
    }

    if (this.longAnswers >= LIMITS.longAnswers) {
      throw new ApiError(503, `${LIMITS.longAnswers} long answers are being sent already: try again later`);
    }
    this.longAnswers++;
    try {
      const response = exchange.begin(200, headers);
      for (const chunk of start.splice(0)) response.write(chunk);
      for (; !next.done; next = chunks.next()) {
        await write(response, next.value, exchange.signal);
        await nextTurn();
      }
      response.end();
    } finally {
      this.longAnswers--;
    }
  }

  private async sendEvents(
    events: AsyncIterable<string>,
    headers: Record<string, string>,
    { begin, signal }: Exchange,
  ): Promise<void> {
    if (this.eventStreams >= LIMITS.eventStreams) {
      throw new ApiError(503, `${LIMITS.eventStreams} event streams are open already`);
    }
    this.eventStreams++;
    const response = begin(200, { ...headers, "cache-control": "no-cache", "x-accel-buffering": "no" });
    response.flushHeaders();
    // A reader that has stopped gets no more of these, so that the idle limit ends its connection.
    const keepAlive = setInterval(() => response.writableLength === 0 && response.write(":\n\n"), KEEP_ALIVE_MS);
    try {
      for await (const event of events) await write(response, event, signal);
      response.end();
    } finally {
      clearInterval(keepAlive);
      this.eventStreams--;
    }
  }
}
