import { type Clock, isForkFrom, type Spec, type Value } from "@cresset/spec";
import type { Logger } from "pino";
import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { attributesOfFork } from "../attributes.ts";
import {
  type BuiltPayload,
  EngineError,
  type EngineStatus,
  type ExecutionEngine,
  type ExecutionFork,
  type ForkchoiceResult,
  type ForkchoiceState,
  type NewPayloadRequest,
  type PayloadAttributes,
  type PayloadId,
  type PayloadStatus,
} from "../engine.ts";
import { encodeRequests } from "../requests.ts";
import { readBuiltPayload, readForkchoiceResult, readPayloadStatus, readPowBlock } from "./answers.ts";
import { type CallLimits, JsonRpcClient, parseEngineUrl } from "./json-rpc.ts";
import type { JsonValue } from "./json-values.ts";
import type { JwtSecret } from "./jwt.ts";

const METHOD_VERSIONS: Record<ExecutionFork, { newPayload: number; forkchoiceUpdated: number; getPayload: number }> = {
  bellatrix: { newPayload: 1, forkchoiceUpdated: 1, getPayload: 1 },
  capella: { newPayload: 2, forkchoiceUpdated: 2, getPayload: 2 },
  deneb: { newPayload: 3, forkchoiceUpdated: 3, getPayload: 3 },
  electra: { newPayload: 4, forkchoiceUpdated: 3, getPayload: 4 },
  fulu: { newPayload: 4, forkchoiceUpdated: 3, getPayload: 5 },
  gloas: { newPayload: 5, forkchoiceUpdated: 4, getPayload: 6 },
};

const MIB = 1024 * 1024;
const STATUS_LIMITS: CallLimits = { timeoutMs: 8000, maxBytes: MIB };
/** As JSON, 128 blobs with their cell proofs are 34 MiB, and the largest block that gossip carries is 20 MiB. */
const PAYLOAD_LIMITS: CallLimits = { timeoutMs: 2000, maxBytes: 96 * MIB };
/** A block lists the hash of each transaction. */
const LOOKUP_LIMITS: CallLimits = { timeoutMs: 2000, maxBytes: 4 * MIB };

export interface HttpEngineOptions {
  readonly spec: Spec;
  readonly url: string;
  readonly secret: JwtSecret;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly registry: Registry;
}

/** An execution client behind the Engine API. It logs each change between online and offline, once. */
export class HttpEngine implements ExecutionEngine {
  private readonly rpc: JsonRpcClient;
  private readonly spec: Spec;
  private readonly clock: Clock;
  private readonly logger: Logger;
  private readonly online: Gauge;
  private readonly durations: Histogram<"method">;
  private readonly failures: Counter<"method" | "failure">;
  private currentStatus: EngineStatus = "unknown";
  private lastFailure: EngineError["failure"] | undefined;

  constructor({ spec, url, secret, clock, logger, registry }: HttpEngineOptions) {
    this.rpc = new JsonRpcClient(parseEngineUrl(url), secret, clock);
    this.spec = spec;
    this.clock = clock;
    this.logger = logger;
    const registers = [registry];
    this.online = new Gauge({
      name: "cresset_engine_online",
      help: "1 if the execution client answered the latest call",
      registers,
    });
    this.durations = new Histogram({
      name: "cresset_engine_request_seconds",
      help: "Time taken by calls to the execution client",
      labelNames: ["method"],
      buckets: [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2, 4, 8],
      registers,
    });
    this.failures = new Counter({
      name: "cresset_engine_failures_total",
      help: "Calls to the execution client that gave no usable answer",
      labelNames: ["method", "failure"],
      registers,
    });
  }

  get status(): EngineStatus {
    return this.currentStatus;
  }

  async newPayload(fork: ExecutionFork, request: NewPayloadRequest): Promise<PayloadStatus> {
    // The specification refuses this before it asks, and an engine that is syncing might not.
    if (request.executionPayload.transactions.some((transaction) => transaction.length === 0)) {
      return { status: "INVALID", validationError: "a transaction is empty" };
    }
    const parameters: unknown[] = [request.executionPayload];
    if ("versionedHashes" in request) parameters.push(request.versionedHashes, request.parentBeaconBlockRoot);
    if ("executionRequests" in request && isForkFrom(fork, "electra")) {
      parameters.push(encodeRequests(this.spec, fork, request.executionRequests));
    }
    return this.call(`engine_newPayloadV${METHOD_VERSIONS[fork].newPayload}`, parameters, STATUS_LIMITS, (json) =>
      readPayloadStatus(json, (text) => this.rpc.quote(text)),
    );
  }

  forkchoiceUpdated(
    fork: ExecutionFork,
    { headBlockHash, safeBlockHash, finalizedBlockHash }: ForkchoiceState,
    attributes?: PayloadAttributes,
  ): Promise<ForkchoiceResult> {
    const method = `engine_forkchoiceUpdatedV${METHOD_VERSIONS[fork].forkchoiceUpdated}`;
    const state = { headBlockHash, safeBlockHash, finalizedBlockHash };
    const parameters = [state, attributes === undefined ? null : attributesOfFork(fork, attributes)];
    // Gloas adds the columns that we keep, of which there are none.
    if (isForkFrom(fork, "gloas")) parameters.push(null);
    return this.call(method, parameters, STATUS_LIMITS, (json) =>
      readForkchoiceResult(json, (text) => this.rpc.quote(text)),
    );
  }

  getPayload(fork: ExecutionFork, id: PayloadId): Promise<BuiltPayload> {
    return this.call(`engine_getPayloadV${METHOD_VERSIONS[fork].getPayload}`, [id], PAYLOAD_LIMITS, (json) =>
      readBuiltPayload(this.spec, fork, json),
    );
  }

  powBlock(hash: Uint8Array | "latest"): Promise<Value<"PowBlock"> | undefined> {
    const method = hash === "latest" ? "eth_getBlockByNumber" : "eth_getBlockByHash";
    return this.call(method, [hash, false], LOOKUP_LIMITS, readPowBlock);
  }

  /** Brings `status` up to date when there is nothing else to ask. A failure is logged, not thrown. */
  async probe(): Promise<EngineStatus> {
    await this.call("eth_syncing", [], LOOKUP_LIMITS, () => undefined).catch(() => undefined);
    return this.currentStatus;
  }

  close(): void {
    this.rpc.close();
  }

  private async call<Result>(
    method: string,
    parameters: readonly unknown[],
    limits: CallLimits,
    read: (result: JsonValue) => Result,
  ): Promise<Result> {
    const start = this.clock.now();
    try {
      const result = await this.rpc.call(method, parameters, limits, read);
      this.noteStatus();
      return result;
    } catch (error) {
      if (error instanceof EngineError && !this.rpc.isClosed) {
        this.failures.inc({ method, failure: error.failure });
        this.noteStatus(error.failure === "refused" ? undefined : error);
      }
      throw error;
    } finally {
      this.durations.observe({ method }, (this.clock.now() - start) / 1000);
    }
  }

  private noteStatus(error?: EngineError): void {
    const status = error === undefined ? "online" : "offline";
    // A new cause is news too: an engine that was down may come up with another secret.
    if (status === this.currentStatus && error?.failure === this.lastFailure) return;
    this.currentStatus = status;
    this.lastFailure = error?.failure;
    this.online.set(error === undefined ? 1 : 0);
    if (error === undefined) this.logger.info(`The execution client at ${this.rpc.origin} is online`);
    else this.logger.error(error.message);
  }
}
