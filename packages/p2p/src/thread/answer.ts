import { setTimeout as delay } from "node:timers/promises";
import type { Stream } from "@libp2p/interface";
import type { Deadlines, PeerId, ToMain, WireProtocol } from "../thread-calls.ts";
import { ByteReader, WireError } from "../wire/byte-reader.ts";
import { encodeChunk, encodeErrorChunk, RESPONSE_CODE, readRequest } from "../wire/chunks.ts";
import { retire, StreamDeadline, write } from "./streams.ts";
import { TokenBucket } from "./token-bucket.ts";

/** Serves peers' requests with chunks pulled from the main thread, no faster than each peer's quota. */
export class Answerer {
  private readonly buckets = new Map<PeerId, Map<WireProtocol, TokenBucket>>();
  private nextStream = 0;

  constructor(
    private readonly main: ToMain,
    private readonly deadlines: Deadlines,
  ) {}

  /** It always ends, and never rejects. */
  async answer(stream: Stream, peer: PeerId, protocol: WireProtocol): Promise<void> {
    const bucket = this.bucketOf(peer, protocol);
    const deadline = new StreamDeadline(this.deadlines);
    deadline.guard(stream);
    deadline.expireWith(stream);
    try {
      const body = await deadline.race(requestBody(stream, protocol));
      if (body instanceof WireError) {
        this.main.notify("fault", { peer, rule: "request_malformed" });
        await write(stream, encodeErrorChunk({ code: RESPONSE_CODE.invalidRequest, message: body.message }));
      } else {
        await this.relay(stream, { peer, protocol: protocol.id, body }, bucket, deadline);
      }
      await stream.close({ signal: deadline.signal });
      retire(stream);
    } catch (error) {
      stream.abort(error instanceof Error ? error : new Error(String(error)));
    } finally {
      deadline.cancel();
    }
  }

  forget(peer: PeerId): void {
    this.buckets.delete(peer);
  }

  private async relay(
    stream: Stream,
    request: { peer: PeerId; protocol: string; body: Uint8Array | undefined },
    bucket: TokenBucket,
    deadline: StreamDeadline,
  ): Promise<void> {
    const id = this.nextStream++;
    // The token comes before the work, so that an empty answer has a price too.
    const pace = async (): Promise<void> => {
      const wait = bucket.take(performance.now());
      if (wait > 0) await delay(wait, undefined, { signal: deadline.signal });
      deadline.nextStep();
    };
    await pace();
    try {
      let step = await deadline.race(this.main.call("openResponse", { ...request, stream: id }));
      while (step.kind === "chunk") {
        await write(stream, encodeChunk(step.chunk));
        step = await deadline.race(this.main.call("continueResponse", id));
        if (step.kind === "chunk") await pace();
      }
      if (step.kind === "error") await write(stream, encodeErrorChunk(step));
    } finally {
      this.main.notify("closeResponse", id);
    }
  }

  private bucketOf(peer: PeerId, protocol: WireProtocol): TokenBucket {
    const buckets = this.buckets.get(peer) ?? new Map<WireProtocol, TokenBucket>();
    const bucket = buckets.get(protocol) ?? new TokenBucket(protocol.quota, performance.now());
    this.buckets.set(peer, buckets.set(protocol, bucket));
    return bucket;
  }
}

async function requestBody(stream: Stream, protocol: WireProtocol): Promise<Uint8Array | WireError | undefined> {
  if (protocol.request === undefined) return undefined;
  const reader = new ByteReader(stream);
  try {
    return await readRequest(reader, protocol.request);
  } catch (error) {
    if (error instanceof WireError) return error;
    throw error;
  } finally {
    reader.release();
  }
}
