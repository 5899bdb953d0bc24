// A node's execution clients, driven at once. Any one can keep a payload out, and one that fails is passed over.
import { type Hex, toHex, uint64Bytes } from "@cresset/crypto";
import { type Cancel, type Clock, type ForkFrom, RecentMap, type Spec, type Value } from "@cresset/spec";
import type { Logger } from "pino";
import { Counter, Gauge, type Registry } from "prom-client";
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
import { HttpEngine } from "../http/http-engine.ts";
import { parseEngineUrl } from "../http/json-rpc.ts";
import type { JwtSecret } from "../http/jwt.ts";
import { EngineMetrics } from "../http/metrics.ts";
import { Member } from "./member.ts";
import { type Answer, combinedError, poll, type Question } from "./poll.ts";

/** A proposal cannot wait out a client that has just stopped answering. */
const BUILDING_GRACE_MS = 250;
const MAX_BUILDS = 16;
const PRECEDENCE = ["INVALID", "VALID", "ACCEPTED", "SYNCING"] as const;

export interface EngineGroupOptions {
  readonly spec: Spec;
  /** In the order in which they are asked for blobs. */
  readonly endpoints: readonly { readonly url: string; readonly secret: JwtSecret }[];
  readonly ourVersion: ClientVersion;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly registry: Registry;
}

type RestartListener = (restart: { readonly hadObjected: boolean }) => void;

/** A path may hold a provider's key, so endpoints of one origin are told apart by their positions. */
function namesOf(endpoints: EngineGroupOptions["endpoints"]): string[] {
  const urls = endpoints.map(({ url }) => parseEngineUrl(url));
  return urls.map(({ origin, href }, position) => {
    const siblings = urls.filter((url) => url.origin === origin);
    if (siblings.filter((url) => url.href === href).length > 1) {
      throw new RangeError(`--execution-endpoint names ${origin} twice`);
    }
    return siblings.length > 1 ? `${origin} #${position + 1}` : origin;
  });
}

export class EngineGroup implements ExecutionEngine {
  private readonly members: readonly Member[];
  private readonly clock: Clock;
  private readonly logger: Logger;
  private readonly disputes: Counter;
  private readonly listeners = new Set<RestartListener>();
  private readonly builds = new RecentMap<PayloadId, Answer<PayloadId>[]>(MAX_BUILDS);
  private buildCount = 0n;
  private lastDisputed: Hex | undefined;

  constructor({ spec, endpoints, ourVersion, clock, logger, registry }: EngineGroupOptions) {
    const names = namesOf(endpoints);
    const metrics = new EngineMetrics(registry);
    const onRestart = (hadObjected: boolean): void => {
      for (const listener of this.listeners) listener({ hadObjected });
    };
    this.members = endpoints.map((endpoint, position) => {
      const engine = new HttpEngine({ ...endpoint, name: names[position], spec, clock, logger, metrics });
      return new Member(engine, { spec, ourVersion, logger, onRestart });
    });
    this.clock = clock;
    this.logger = logger;
    this.disputes = new Counter({
      name: "cresset_engine_disputes_total",
      help: "Payloads that one execution client found invalid and another did not",
      registers: [registry],
    });
    const online: Gauge = new Gauge({
      name: "cresset_engine_online",
      help: "1 if an execution client answered its latest call",
      registers: [registry],
      collect: () => online.set(Number(this.status === "online")),
    });
  }

  get status(): EngineStatus {
    const has = (status: EngineStatus): boolean => this.members.some(({ engine }) => engine.status === status);
    return has("online") ? "online" : has("unknown") ? "unknown" : "offline";
  }

  get trouble(): string | undefined {
    const troubles = this.members.flatMap(({ engine: { name, health } }) => {
      if (health.trouble === undefined) return [];
      return this.members.length > 1 ? `${name} ${health.trouble}` : health.trouble;
    });
    return troubles.join(", ") || undefined;
  }

  /** Each client, for the operator. */
  get clients(): { endpoint: string; status: EngineStatus; trouble?: string; version?: ClientVersion }[] {
    return this.members.map(({ engine: { name, status, health }, identity }) => ({
      endpoint: name,
      status,
      trouble: health.trouble,
      version: identity?.versions?.at(0),
    }));
  }

  get versions(): ClientVersion[] {
    return this.members.flatMap(({ identity }) => identity?.versions ?? []);
  }

  async newPayload(fork: ExecutionFork, request: NewPayloadRequest): Promise<PayloadStatus> {
    const hash = toHex(request.executionPayload.blockHash);
    return (await this.judge(hash, { ask: (engine) => engine.newPayload(fork, request) })).verdict;
  }

  async forkchoiceUpdated(
    fork: ExecutionFork,
    state: ForkchoiceState,
    attributes?: PayloadAttributes,
  ): Promise<ForkchoiceResult> {
    const { verdict, answers } = await this.judge<ForkchoiceResult>(toHex(state.headBlockHash), {
      ask: (engine) => engine.forkchoiceUpdated(fork, state, attributes),
      hurry: { after: ({ payloadId }) => payloadId !== undefined, graceMs: BUILDING_GRACE_MS },
    });
    const builders = answers.flatMap(({ member, result }) =>
      result.payloadId ? { member, result: result.payloadId } : [],
    );
    if (verdict.status === "INVALID" || builders.length === 0) return { ...verdict, payloadId: undefined };
    // Two clients may use one id for different payloads.
    const payloadId = toHex(uint64Bytes(++this.buildCount));
    this.builds.set(payloadId, builders);
    return { ...verdict, payloadId };
  }

  async getPayload(fork: ExecutionFork, id: PayloadId): Promise<BuiltPayload> {
    const builders = this.builds.get(id);
    if (builders === undefined) throw new EngineError("refused", `No execution client is building payload ${id}`);
    const ids = new Map(builders.map(({ member, result }) => [member.engine, result]));
    const members = builders.map(({ member }) => member);
    const { answers, errors } = await poll(members, this.clock, {
      ask: (engine) => engine.getPayload(fork, ids.get(engine) ?? id),
      hurry: { after: () => true, graceMs: BUILDING_GRACE_MS },
    });
    if (answers.length === 0) throw combinedError(errors);
    return answers.reduce((best, next) => (next.result.value > best.result.value ? next : best)).result;
  }

  async powBlock(hash: Uint8Array | "latest"): Promise<Value<"PowBlock"> | undefined> {
    const { answers, errors } = await poll(this.members, this.clock, { ask: (engine) => engine.powBlock(hash) });
    if (answers.length === 0) throw combinedError(errors);
    return answers.find(({ result }) => result !== undefined)?.result;
  }

  getBlobs(fork: ForkFrom<"deneb">, hashes: readonly Uint8Array[]): Promise<(PooledBlob | undefined)[]> {
    return this.gather(hashes, (engine, wanted) => engine.getBlobs(fork, wanted));
  }

  payloadBodies(hashes: readonly Uint8Array[]): Promise<(PayloadBody | undefined)[]> {
    return this.gather(hashes, (engine, wanted) => engine.payloadBodies(wanted));
  }

  async getCells(
    hashes: readonly Uint8Array[],
    columns: readonly number[],
  ): Promise<(PooledCell | undefined)[][] | undefined> {
    let cells: (PooledCell | undefined)[][] | undefined;
    for (const { engine } of this.withPools()) {
      const found = await engine.getCells(hashes, columns).catch((error) => this.passOver(error));
      cells = cells?.map((row, blob) => row.map((cell, column) => cell ?? found?.[blob][column])) ?? found;
      if (cells?.every((row) => !row.includes(undefined))) break;
    }
    return cells;
  }

  setCustodyColumns(columns: readonly number[]): void {
    for (const { engine } of this.members) engine.setCustodyColumns(columns);
  }

  onRestart(listener: RestartListener): Cancel {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Finds out how each client is doing in `epoch`, the current one. What is wrong is logged, not thrown. */
  async probe(epoch: number): Promise<void> {
    await Promise.all(this.members.map((member) => member.probe(epoch)));
  }

  close(): void {
    for (const { engine } of this.members) engine.close();
  }

  /** The answers are large, so each client is asked only for what those before it lack. */
  private async gather<Item>(
    hashes: readonly Uint8Array[],
    ask: (engine: Member["engine"], wanted: Uint8Array[]) => Promise<(Item | undefined)[]>,
  ): Promise<(Item | undefined)[]> {
    const items: (Item | undefined)[] = hashes.map(() => undefined);
    for (const { engine } of this.withPools()) {
      const lacking = [...hashes.keys()].filter((position) => items[position] === undefined);
      if (lacking.length === 0) break;
      const wanted = lacking.map((position) => hashes[position]);
      const found = await ask(engine, wanted).catch((error) => this.passOver(error));
      for (const [index, position] of lacking.entries()) items[position] = found?.[index];
    }
    return items;
  }

  private withPools(): Member[] {
    return this.members.filter((member) => member.isResponsive && member.identity !== undefined);
  }

  private passOver(error: unknown): undefined {
    if (!(error instanceof EngineError)) throw error;
    this.logger.debug({ error: error.message }, "Got no blobs or payloads from an execution client");
    return undefined;
  }

  private async judge<Result extends PayloadStatus>(
    hash: Hex,
    question: Question<Result>,
  ): Promise<{ verdict: PayloadStatus; answers: Answer<Result>[] }> {
    const onLate = (late: Answer<Result>): void => this.compare(hash, [...answers, late]);
    const { answers, errors } = await poll(this.members, this.clock, { ...question, onLate });
    if (answers.length === 0) throw combinedError(errors);
    const verdicts = this.members.flatMap((member): Answer<PayloadStatus>[] => {
      const result = answers.find((answer) => answer.member === member)?.result ?? member.objectionTo(hash);
      return result === undefined ? [] : [{ member, result }];
    });
    this.compare(hash, verdicts);
    const rank = ({ result }: Answer<PayloadStatus>): number => PRECEDENCE.indexOf(result.status);
    return { answers, verdict: verdicts.reduce((best, next) => (rank(next) < rank(best) ? next : best)).result };
  }

  private compare(hash: Hex, verdicts: readonly Answer<PayloadStatus>[]): void {
    const objectors = verdicts.filter(({ result }) => result.status === "INVALID");
    // Anyone can forge a payload under another's hash, but then every client refuses it.
    const isDisputed = objectors.length > 0 && objectors.length < verdicts.length;
    for (const { member, result } of verdicts) {
      if (result.status === "VALID") member.dropObjection(hash);
      if (result.status !== "INVALID") continue;
      member.hasObjected = true;
      if (isDisputed) member.keepObjection(hash, result);
    }
    if (!isDisputed || hash === this.lastDisputed) return;
    this.lastDisputed = hash;
    this.disputes.inc();
    const said = verdicts.map(({ member, result }) => `${member.engine.name} says ${result.status}`).join(", ");
    this.logger.error(
      { blockHash: hash, cause: objectors[0].result.validationError },
      `The execution clients disagree on a payload: ${said}. If one is at fault, replace it or remove its --execution-endpoint`,
    );
  }
}
