import { type Clock, Throttle } from "@cresset/spec";
import type { ForkDigests } from "../fork-digests.ts";
import type { PeerId, RequestFailure, ToNetwork } from "../thread-calls.ts";
import { MAX_CONCURRENT_REQUESTS, type WireChunk } from "../wire/chunks.ts";
import type { ProtocolName, RequestOf, ResponseOf } from "./messages.ts";
import { Pacing } from "./pacing.ts";
import { hasChunksIn, type Protocol, type Protocols, type ResponseFormat } from "./protocols.ts";

export type Answer<Name extends ProtocolName> = { readonly values: ResponseOf<Name>[] } | RequestFailure;

const MAX_WAITING_REQUESTS = 16;
const BUSY: RequestFailure = { failure: "busy", detail: "too many requests wait" };

/** Asks peers, in typed values. */
export class Requester {
  private readonly lanes = new Map<string, Throttle>();
  private readonly pacing = new Pacing();
  private readonly sleepers = new Set<() => void>();
  private isClosed = false;

  constructor(
    private readonly network: ToNetwork,
    private readonly protocols: Protocols,
    private readonly digests: ForkDigests,
    private readonly clock: Clock,
  ) {}

  /** It always ends, and never rejects for anything that a peer does. */
  async request<Name extends ProtocolName>(peer: PeerId, name: Name, request: RequestOf<Name>): Promise<Answer<Name>> {
    const protocol: Protocol<RequestOf<Name>, ResponseOf<Name>> = this.protocols[name];
    const body = protocol.request?.serialize(request);
    const maxChunks = protocol.maxChunks?.(request) ?? 1;
    const isForData = protocol.maxChunks !== undefined;
    const answer = await this.inTurn(peer + name, async () => {
      if (isForData && !(await this.keepPace(peer, maxChunks / (protocol.chunksPerBlock ?? 1)))) return BUSY;
      const outcome = await this.network
        .call("request", { peer, protocol: protocol.id, body, maxChunks })
        .catch((error: Error): RequestFailure => ({ failure: "disconnected", detail: error.message }));
      if (isForData && "failure" in outcome) this.pacing.onFailure(peer, outcome, this.clock.now());
      return outcome;
    });
    if ("failure" in answer) return answer;
    if (!isForData && answer.chunks.length === 0) {
      return { failure: "refused", detail: "the stream closed without an answer" };
    }
    try {
      return { values: answer.chunks.map((chunk) => decodeChunk(protocol.response, this.digests, chunk)) };
    } catch (error) {
      return { failure: "invalid_response", detail: String(error) };
    }
  }

  /** Call it once the network is closed, to end the requests that wait for their time. */
  close(): void {
    this.isClosed = true;
    for (const wake of this.sleepers) wake();
  }

  private async keepPace(peer: PeerId, chunks: number): Promise<boolean> {
    const now = this.clock.now();
    const at = this.pacing.reserve(peer, chunks, now);
    if (at === undefined || at <= now || this.isClosed) return at !== undefined;
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.sleepers.delete(wake);
        resolve(true);
      };
      const cancel = this.clock.at(at, wake);
      this.sleepers.add(wake);
    });
  }

  private async inTurn<T>(key: string, work: () => Promise<T>): Promise<T | RequestFailure> {
    const lane = this.lanes.get(key) ?? new Throttle(MAX_CONCURRENT_REQUESTS);
    this.lanes.set(key, lane);
    if (lane.waiting >= MAX_WAITING_REQUESTS) return BUSY;
    await lane.enter();
    try {
      return await work();
    } finally {
      lane.leave();
      if (lane.isIdle) this.lanes.delete(key);
    }
  }
}

/** Throws if the chunk is not what its context bytes say. */
export function decodeChunk<Response>(
  response: ResponseFormat<Response>,
  digests: ForkDigests,
  { context, bytes }: WireChunk,
): Response {
  if (!("typeAt" in response)) return response.deserialize(bytes);
  const fork = context && digests.withDigest(context)?.fork;
  if (fork === undefined || !hasChunksIn(response, fork)) throw new RangeError("unknown context bytes");
  const value = response.typeAt(fork).deserialize(bytes);
  const slot = response.slotOf(value);
  if (digests.atSlot(slot).fork !== fork) throw new RangeError(`slot ${slot} is not in ${fork}`);
  return value;
}
