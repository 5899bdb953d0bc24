import { setTimeout as delay } from "node:timers/promises";
import { Throttle } from "@cresset/spec";
import type { Stream } from "@libp2p/interface";
import type { Deadlines, PeerId, ToMain, WireProtocol } from "../thread-calls.ts";
import { ByteReader, WireError } from "../wire/byte-reader.ts";
import { encodeChunk, encodeErrorChunk, MAX_CONCURRENT_REQUESTS, RESPONSE_CODE, readRequest } from "../wire/chunks.ts";
import { retire, StreamDeadline, write } from "./streams.ts";
import { TokenBucket } from "./token-bucket.ts";
import type { UploadBudget } from "./upload-budget.ts";

/** The specification allows a peer two. Some clients open more, and those wait for their turn. */
export const MAX_OPEN_REQUESTS = 32;
/** Beyond a protocol's largest request. mplex has no flow control, so a peer could fill the library's 4 MiB on every stream. */
const MAX_UNREAD_BYTES = 64 * 1024;

/** For each chunk. A peer is better served by a refusal than by silence until its deadline. */
const MAX_UPLOAD_WAIT_MS = 3000;

/** One peer's use of one protocol. */
interface Account {
  readonly bucket: TokenBucket;
  readonly lane: Throttle;
  open: number;
}

/** Serves peers' requests with chunks pulled from the main thread, no faster than each peer's quota. */
export class Answerer {
  private readonly accounts = new Map<PeerId, Map<WireProtocol, Account>>();
  private nextStream = 0;

  constructor(
    private readonly main: ToMain,
    private readonly deadlines: Deadlines,
    private readonly upload: UploadBudget,
  ) {}

  /** It always ends, and never rejects. */
  async answer(stream: Stream, peer: PeerId, protocol: WireProtocol): Promise<void> {
    const account = this.accountOf(peer, protocol);
    const deadline = new StreamDeadline(this.deadlines);
    deadline.guard(stream);
    deadline.expireWith(stream);
    stream.maxReadBufferLength = MAX_UNREAD_BYTES + (protocol.request?.max ?? 0);
    let hasRequest = false;
    try {
      if (++account.open > MAX_OPEN_REQUESTS) {
        this.main.notify("fault", { peer, rule: "too_many_requests" });
        throw new Error("too many open requests");
      }
      const body = await deadline.race(requestBody(stream, protocol));
      hasRequest = true;
      if (body instanceof WireError) {
        this.main.notify("fault", { peer, rule: "request_malformed" });
        await write(stream, encodeErrorChunk({ code: RESPONSE_CODE.invalidRequest, message: body.message }));
      } else {
        // A request that the peer gives up keeps its place, so that giving up buys no more.
        await deadline.excluding(account.lane.enter());
        await this.relay(
          stream,
          { peer, protocol: protocol.id, body },
          protocol.isHistory,
          account.bucket,
          deadline,
        ).finally(() => account.lane.leave());
      }
      await stream.close({ signal: deadline.signal });
      retire(stream);
    } catch (error) {
      if (!hasRequest && deadline.hasExpired) this.main.notify("fault", { peer, rule: "request_never_sent" });
      stream.abort(error instanceof Error ? error : new Error(String(error)));
    } finally {
      account.open--;
      deadline.cancel();
    }
  }

  forget(peer: PeerId): void {
    this.accounts.delete(peer);
  }

  private async relay(
    stream: Stream,
    request: { peer: PeerId; protocol: string; body: Uint8Array | undefined },
    isHistory: boolean,
    bucket: TokenBucket,
    deadline: StreamDeadline,
  ): Promise<void> {
    const id = this.nextStream++;
    // The token comes before the work, so that an empty answer has a price too.
    const pace = async (): Promise<void> => {
      const wait = bucket.take(performance.now());
      if (wait > 0) await deadline.excluding(delay(wait));
      deadline.signal.throwIfAborted();
      deadline.nextStep();
    };
    await pace();
    try {
      let step = await deadline.race(this.main.call("openResponse", { ...request, stream: id }));
      while (step.kind === "chunk") {
        const bytes = encodeChunk(step.chunk);
        if (!(await deadline.excluding(this.afford(bytes.length, isHistory)))) {
          step = { kind: "error", code: RESPONSE_CODE.resourceUnavailable, message: "our upload is at its cap" };
          break;
        }
        await write(stream, bytes);
        step = await deadline.race(this.main.call("continueResponse", id));
        if (step.kind === "chunk") await pace();
      }
      if (step.kind === "error") await write(stream, encodeErrorChunk(step));
    } finally {
      this.main.notify("closeResponse", id);
    }
  }

  /** Says whether the bytes may be sent, and then has spent them. */
  private async afford(bytes: number, isHistory: boolean): Promise<boolean> {
    const giveUpAt = performance.now() + MAX_UPLOAD_WAIT_MS;
    for (let wait = this.upload.delayOf("history"); isHistory && wait > 0; wait = this.upload.delayOf("history")) {
      if (performance.now() + wait > giveUpAt) return false;
      await delay(wait);
    }
    this.upload.spend(bytes);
    return true;
  }

  private accountOf(peer: PeerId, protocol: WireProtocol): Account {
    const accounts = this.accounts.get(peer) ?? new Map<WireProtocol, Account>();
    const account = accounts.get(protocol) ?? {
      bucket: new TokenBucket(protocol.quota, performance.now()),
      lane: new Throttle(MAX_CONCURRENT_REQUESTS),
      open: 0,
    };
    this.accounts.set(peer, accounts.set(protocol, account));
    return account;
  }
}

async function requestBody(stream: Stream, protocol: WireProtocol): Promise<Uint8Array | WireError | undefined> {
  if (protocol.request === undefined) return undefined;
  const reader = new ByteReader(stream);
  try {
    return await readRequest(reader, protocol.request);
  } catch (error) {
    // A stream also ends quietly when its connection goes, which is no fault.
    if (error instanceof WireError && stream.status === "open") return error;
    throw error;
  } finally {
    reader.release();
  }
}
