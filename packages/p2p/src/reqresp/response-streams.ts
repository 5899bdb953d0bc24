import type { Logger } from "pino";
import { Counter, Gauge, type Registry } from "prom-client";
import { compact } from "../bridge.ts";
import type { ForkDigests } from "../fork-digests.ts";
import type { PeerId, ResponseStep, WireRequest } from "../thread-calls.ts";
import { RESPONSE_CODE } from "../wire/chunks.ts";
import type { ProtocolName, RequestOf } from "./messages.ts";
import type { Protocols } from "./protocols.ts";

/** One item of an answer, as SSZ, so that stored bytes go out without being decoded. */
export interface ResponseChunk {
  readonly bytes: Uint8Array;
  /** Decides the context bytes, on the protocols that have them. */
  readonly slot?: number;
}

/** Chunks are pulled only as fast as the peer reads them, and only as many as the protocol allows. */
export type Responder<Name extends ProtocolName> = (
  request: RequestOf<Name>,
  peer: PeerId,
) => AsyncIterable<ResponseChunk> | Iterable<ResponseChunk>;

export type Responders<Names extends ProtocolName = ProtocolName> = { readonly [Name in Names]: Responder<Name> };

/** Thrown by a responder to end its answer with an error code. The peer sees the message. */
export class ResponseError extends Error {
  constructor(
    readonly code: "invalidRequest" | "serverError" | "resourceUnavailable",
    message: string,
  ) {
    super(message);
  }
}

/** The answers that are under way. The network thread bounds their number, and closes each one that it opens. */
export class ResponseStreams {
  private readonly streams = new Map<number, AsyncGenerator<ResponseStep, void>>();
  private readonly names: Map<string, ProtocolName>;
  private readonly served: Counter<"protocol">;

  constructor(
    private readonly protocols: Protocols,
    private readonly responders: Responders,
    private readonly digests: ForkDigests,
    private readonly logger: Logger,
    registry: Registry,
  ) {
    const registers = [registry];
    const open: Gauge = new Gauge({
      name: "cresset_peer_answers_open",
      help: "Answers to peers that are under way, each of which holds at most one chunk",
      registers,
      collect: () => open.set(this.streams.size),
    });
    this.served = new Counter({
      name: "cresset_peer_answers_total",
      help: "Peers' requests that we began to answer, by protocol",
      labelNames: ["protocol"],
      registers,
    });
    this.names = new Map((Object.keys(protocols) as ProtocolName[]).map((name) => [protocols[name].id, name]));
  }

  open(request: WireRequest & { stream: number }): Promise<ResponseStep> {
    const name = this.names.get(request.protocol);
    if (name !== undefined) this.streams.set(request.stream, this.steps(name, request));
    return this.next(request.stream);
  }

  async next(stream: number): Promise<ResponseStep> {
    return (await this.streams.get(stream)?.next())?.value ?? { kind: "end" };
  }

  async close(stream: number): Promise<void> {
    const steps = this.streams.get(stream);
    this.streams.delete(stream);
    await steps?.return();
  }

  /** Resolves once no responder is reading any more. */
  async closeAll(): Promise<void> {
    await Promise.all([...this.streams.keys()].map((stream) => this.close(stream)));
  }

  private async *steps<Name extends ProtocolName>(
    name: Name,
    { peer, body }: WireRequest,
  ): AsyncGenerator<ResponseStep, void> {
    const protocol = this.protocols[name];
    this.served.inc({ protocol: name });
    try {
      const request = this.decode(name, body);
      const problem = protocol.problemWith?.(request);
      if (problem !== undefined) throw new ResponseError("invalidRequest", problem);
      let remaining = protocol.maxChunks?.(request) ?? 1;
      if (remaining === 0) return;
      for await (const { bytes, slot } of this.responders[name](request, peer)) {
        const context = slot === undefined ? undefined : this.digests.atSlot(slot).digest;
        yield { kind: "chunk", chunk: { context, bytes: compact(bytes) } };
        if (--remaining === 0) return;
      }
    } catch (error) {
      if (error instanceof ResponseError) {
        yield { kind: "error", code: RESPONSE_CODE[error.code], message: error.message };
        return;
      }
      this.logger.warn({ peer, protocol: name, err: error }, "Could not answer a peer's request");
      yield { kind: "error", code: RESPONSE_CODE.serverError, message: "internal error" };
    }
  }

  private decode<Name extends ProtocolName>(name: Name, body: Uint8Array | undefined): RequestOf<Name> {
    try {
      // The table has no request type exactly where the request is `undefined`.
      return (body && this.protocols[name].request?.deserialize(body)) as RequestOf<Name>;
    } catch {
      throw new ResponseError("invalidRequest", "the request is not valid SSZ");
    }
  }
}
