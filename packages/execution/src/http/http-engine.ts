import { type Clock, type ForkFrom, isForkFrom, SerialQueue, type Spec, traitsOf, type Value } from "@cresset/spec";
import type { Logger } from "pino";
import { attributesOfFork } from "../attributes.ts";
import {
  type BuiltPayload,
  type ClientVersion,
  EngineError,
  type EngineStatus,
  type ExecutionEngine,
  type ExecutionFork,
  type ForkchoiceResult,
  type ForkchoiceState,
  type NewPayloadRequest,
  type PayloadAttributes,
  type PayloadBody,
  type PayloadId,
  type PayloadStatus,
  type PooledBlob,
  type PooledCell,
} from "../engine.ts";
import { encodeRequests } from "../requests.ts";
import {
  type FirstBlock,
  readBuiltPayload,
  readClientVersions,
  readFirstBlock,
  readForkchoiceResult,
  readPayloadBodies,
  readPayloadStatus,
  readPowBlock,
} from "./answers.ts";
import { EngineHealth } from "./health.ts";
import { type CallLimits, JsonRpcClient, parseEngineUrl } from "./json-rpc.ts";
import type { JsonValue } from "./json-values.ts";
import type { JwtSecret } from "./jwt.ts";
import { methodOf, OUR_METHODS } from "./methods.ts";
import type { EngineMetrics } from "./metrics.ts";
import { columnBits, readPooledBlobs, readPooledCells } from "./pool-answers.ts";

const MIB = 1024 * 1024;
const STATUS_LIMITS: CallLimits = { timeoutMs: 8000, maxBytes: MIB };
/** As JSON, 128 blobs with their cell proofs are 34 MiB, and the largest block that gossip carries is 20 MiB. */
const PAYLOAD_LIMITS: CallLimits = { timeoutMs: 2000, maxBytes: 96 * MIB };
/** A block lists the hash of each transaction. */
const LOOKUP_LIMITS: CallLimits = { timeoutMs: 2000, maxBytes: 4 * MIB };
/** Every cell of 128 blobs is 66 MiB. */
const POOL_LIMITS: CallLimits = { timeoutMs: 1000, maxBytes: 96 * MIB };
/** For 8 payloads. The Engine API allows for 10 seconds. */
const BODIES_LIMITS: CallLimits = { timeoutMs: 10_000, maxBytes: 192 * MIB };
/** A verdict that takes this long leaves no time to attest on mainnet. */
const SLOW_VERDICT_MS = 3000;

export interface HttpEngineOptions {
  readonly spec: Spec;
  readonly url: string;
  /** For logs and metrics. By default the URL's origin. */
  readonly name?: string;
  readonly secret: JwtSecret;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly metrics: EngineMetrics;
}

/** What an engine says of itself. It may leave any question unanswered. */
export interface EngineIdentity {
  readonly chainId?: bigint;
  readonly methods?: ReadonlySet<string>;
  readonly versions?: readonly ClientVersion[];
}

type Reader<Result> = (result: JsonValue) => Result;

/** One execution client behind the Engine API. */
export class HttpEngine implements ExecutionEngine {
  readonly health: EngineHealth;
  private readonly rpc: JsonRpcClient;
  private readonly spec: Spec;
  private readonly clock: Clock;
  private readonly metrics: EngineMetrics;
  /** The Engine API wants these in order, and two connections keep none. */
  private readonly forkchoiceUpdates = new SerialQueue();
  private methods: ReadonlySet<string> | undefined;
  private custodyColumns: Uint8Array | null = null;
  private hasJudgedHead = false;

  constructor({ spec, url, name, secret, clock, logger, metrics }: HttpEngineOptions) {
    this.rpc = new JsonRpcClient(parseEngineUrl(url), secret, clock, name);
    this.health = new EngineHealth(this.name, logger, metrics);
    this.spec = spec;
    this.clock = clock;
    this.metrics = metrics;
  }

  get name(): string {
    return this.rpc.name;
  }

  get status(): EngineStatus {
    return this.health.status;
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
    const start = this.clock.now();
    const result = await this.verdict(methodOf(fork, "newPayload"), parameters, (json) =>
      readPayloadStatus(json, (text) => this.rpc.quote(text)),
    );
    this.health.isStalled = false;
    this.health.answered({ isSlow: this.clock.now() - start >= SLOW_VERDICT_MS });
    return result;
  }

  async forkchoiceUpdated(
    fork: ExecutionFork,
    { headBlockHash, safeBlockHash, finalizedBlockHash }: ForkchoiceState,
    attributes?: PayloadAttributes,
  ): Promise<ForkchoiceResult> {
    const state = { headBlockHash, safeBlockHash, finalizedBlockHash };
    const parameters: unknown[] = [state, attributes === undefined ? null : attributesOfFork(fork, attributes)];
    if (isForkFrom(fork, "gloas")) parameters.push(attributes === undefined ? this.custodyColumns : null);
    const send = (): Promise<ForkchoiceResult> =>
      this.verdict(methodOf(fork, "forkchoiceUpdated"), parameters, (json) =>
        readForkchoiceResult(json, (text) => this.rpc.quote(text)),
      );
    // Behind calls that each run into their deadline, a queue would only grow.
    const result = await (this.health.isStalled ? send() : this.forkchoiceUpdates.run(send));
    this.hasJudgedHead = true;
    this.health.answered({ isSyncing: result.status === "SYNCING" });
    return result;
  }

  getPayload(fork: ExecutionFork, id: PayloadId): Promise<BuiltPayload> {
    return this.call(methodOf(fork, "getPayload"), [id], PAYLOAD_LIMITS, (json) =>
      readBuiltPayload(this.spec, fork, json),
    );
  }

  powBlock(hash: Uint8Array | "latest"): Promise<Value<"PowBlock"> | undefined> {
    const method = hash === "latest" ? "eth_getBlockByNumber" : "eth_getBlockByHash";
    return this.call(method, [hash, false], LOOKUP_LIMITS, readPowBlock);
  }

  /** For a chain that is to begin at the engine's newest block. */
  latestBlock(): Promise<FirstBlock> {
    return this.call("eth_getBlockByNumber", ["latest", false], LOOKUP_LIMITS, (json) =>
      readFirstBlock(this.spec, json),
    );
  }

  /** Peers have the blobs too, so a failure here is not held against the engine. */
  async getBlobs(fork: ForkFrom<"deneb">, hashes: readonly Uint8Array[]): Promise<(PooledBlob | undefined)[]> {
    const hasCellProofs = traitsOf(fork).hasColumns;
    const version = hasCellProofs ? (this.methods?.has("engine_getBlobsV3") ? 3 : 2) : 1;
    const method = `engine_getBlobsV${version}`;
    if (this.methods?.has(method) === false) return hashes.map(() => undefined);
    return this.exchange(method, [hashes], POOL_LIMITS, (json) =>
      readPooledBlobs(this.spec, json, hashes.length, hasCellProofs),
    );
  }

  async getCells(
    hashes: readonly Uint8Array[],
    columns: readonly number[],
  ): Promise<(PooledCell | undefined)[][] | undefined> {
    if (!this.methods?.has("engine_getBlobsV4")) return undefined;
    return this.exchange("engine_getBlobsV4", [hashes, columnBits(this.spec, columns)], POOL_LIMITS, (json) =>
      readPooledCells(this.spec, json, hashes.length, columns.length),
    );
  }

  /** No duty needs old payloads, so a failure here is not held against the engine. */
  async payloadBodies(hashes: readonly Uint8Array[]): Promise<(PayloadBody | undefined)[]> {
    const method = "engine_getPayloadBodiesByHashV1";
    if (this.methods?.has(method) === false) return hashes.map(() => undefined);
    return this.exchange(method, [hashes], BODIES_LIMITS, (json) => readPayloadBodies(this.spec, json, hashes.length));
  }

  setCustodyColumns(columns: readonly number[]): void {
    this.custodyColumns = columnBits(this.spec, columns);
  }

  /** Throws if the engine does not answer at all, or follows another chain than `chainId`. */
  async identify(ourVersion: ClientVersion, chainId?: bigint): Promise<EngineIdentity> {
    const ask = <Result>(method: string, parameters: unknown[], read: Reader<Result>): Promise<Result | undefined> =>
      this.exchange(method, parameters, STATUS_LIMITS, read).catch((error) => {
        if (error instanceof EngineError && ["refused", "malformed"].includes(error.failure)) return undefined;
        throw error;
      });
    try {
      const found = await ask("eth_chainId", [], (json) => json.quantity(256));
      if (found !== undefined && chainId !== undefined && found !== chainId) {
        const advice = "Start it on the same network as this node, or correct --execution-endpoint";
        throw this.rpc.failure("wrong_chain", `follows chain ${found}, but this network's is ${chainId}. ${advice}`);
      }
      const [methods, versions] = await Promise.all([
        ask("engine_exchangeCapabilities", [OUR_METHODS], (json) => new Set(json.list().map((name) => name.text()))),
        ask("engine_getClientVersionV1", [ourVersion], (json) =>
          readClientVersions(json, (text) => this.rpc.quote(text)),
        ),
      ]);
      this.methods = methods;
      return { chainId: found, methods, versions };
    } catch (error) {
      this.noteFailure(error);
      throw error;
    }
  }

  /** Brings `status` up to date when there is nothing else to ask. A failure is logged, not thrown. */
  async probe(): Promise<EngineStatus> {
    try {
      const isSyncing = await this.exchange("eth_syncing", [], STATUS_LIMITS, (json) => !json.isFalse);
      // An engine also calls itself syncing while it builds an index. Its answer about our head says more.
      this.health.answered(this.hasJudgedHead ? {} : { isSyncing });
    } catch (error) {
      this.noteFailure(error);
    }
    return this.status;
  }

  close(): void {
    this.rpc.close();
  }

  private async verdict<Result>(method: string, parameters: unknown[], read: Reader<Result>): Promise<Result> {
    try {
      return await this.exchange(method, parameters, STATUS_LIMITS, read);
    } catch (error) {
      if (error instanceof EngineError && error.failure === "timeout") this.health.isStalled = true;
      this.noteFailure(error);
      throw error;
    }
  }

  private async call<Result>(
    method: string,
    parameters: unknown[],
    limits: CallLimits,
    read: Reader<Result>,
  ): Promise<Result> {
    try {
      const result = await this.exchange(method, parameters, limits, read);
      this.health.answered();
      return result;
    } catch (error) {
      this.noteFailure(error);
      throw error;
    }
  }

  private async exchange<Result>(
    method: string,
    parameters: unknown[],
    limits: CallLimits,
    read: Reader<Result>,
  ): Promise<Result> {
    const labels = { endpoint: this.name, method };
    const start = this.clock.now();
    try {
      return await this.rpc.call(method, parameters, limits, read);
    } catch (error) {
      if (error instanceof EngineError) this.metrics.failures.inc({ ...labels, failure: error.failure });
      throw error;
    } finally {
      this.metrics.durations.observe(labels, (this.clock.now() - start) / 1000);
    }
  }

  private noteFailure(error: unknown): void {
    if (error instanceof EngineError && !this.rpc.isClosed) this.health.failed(error);
  }
}
