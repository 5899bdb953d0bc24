import { type Hex, toHex } from "@cresset/crypto";
import { RecentMap, type Spec } from "@cresset/spec";
import type { Logger } from "pino";
import { type ClientVersion, EngineError, type PayloadStatus } from "../engine.ts";
import type { EngineIdentity, HttpEngine } from "../http/http-engine.ts";
import { firstUnsupportedFork } from "../http/methods.ts";

/** Each open call holds a payload. An engine that has stopped answering gets only enough to show its recovery. */
const MAX_CALLS_WHILE_STALLED = 4;
const MAX_OBJECTIONS = 1024;

export interface Membership {
  readonly spec: Spec;
  readonly ourVersion: ClientVersion;
  readonly logger: Logger;
  onRestart(hadObjected: boolean): void;
}

function describeClients({ versions = [] }: EngineIdentity): string {
  return versions.map(({ name, version, commit }) => `${name} ${version} (${toHex(commit)})`).join(", ");
}

/** An execution client of a group. It is told nothing until it has had the chance to show that it is on our chain. */
export class Member {
  identity: EngineIdentity | undefined;
  hasObjected = false;
  /** Payloads that it refused and another client did not. These stand while it is away. */
  private readonly objections = new RecentMap<Hex, PayloadStatus>(MAX_OBJECTIONS);
  private introduction: Promise<void> | undefined;
  private isIntroduced = false;
  private wasDown = false;
  private isProbing = false;
  private openCalls = 0;
  private warning = "";
  private epoch = 0;

  constructor(
    readonly engine: HttpEngine,
    private readonly group: Membership,
  ) {}

  get isResponsive(): boolean {
    return this.engine.status !== "offline" && !this.engine.health.isStalled;
  }

  /** With `canSkip`, others can answer in its place. */
  async call<Result>(act: (engine: HttpEngine) => Promise<Result>, canSkip: boolean): Promise<Result> {
    if (canSkip && !this.isResponsive && this.openCalls >= MAX_CALLS_WHILE_STALLED) {
      throw new EngineError("timeout", `The execution client at ${this.engine.name} has not answered earlier calls`);
    }
    this.openCalls++;
    try {
      if (!this.isIntroduced) await this.introduce();
      return await act(this.engine);
    } catch (error) {
      this.noteFailure(error);
      throw error;
    } finally {
      this.openCalls--;
    }
  }

  /** A client can be swapped between two calls, so each probe asks who it is. */
  async probe(epoch: number): Promise<void> {
    this.epoch = epoch;
    if (this.isProbing) return;
    this.isProbing = true;
    try {
      await this.introduce();
      await this.engine.probe();
      this.warnOfMissingMethods();
    } catch (error) {
      if (!(error instanceof EngineError)) throw error;
      this.noteFailure(error);
    } finally {
      this.isProbing = false;
    }
  }

  objectionTo(hash: Hex): PayloadStatus | undefined {
    return this.objections.get(hash);
  }

  keepObjection(hash: Hex, verdict: PayloadStatus): void {
    this.objections.set(hash, verdict);
  }

  dropObjection(hash: Hex): void {
    this.objections.delete(hash);
  }

  private noteFailure(error: unknown): void {
    if (!(error instanceof EngineError) || error.failure === "refused" || error.failure === "timeout") return;
    this.isIntroduced = false;
    this.wasDown ||= error.failure !== "malformed";
  }

  private introduce(): Promise<void> {
    this.introduction ??= this.identify().finally(() => {
      this.introduction = undefined;
    });
    return this.introduction;
  }

  private async identify(): Promise<void> {
    const { spec, ourVersion, logger, onRestart } = this.group;
    const identity = await this.engine.identify(ourVersion, BigInt(spec.config.DEPOSIT_CHAIN_ID));
    const client = describeClients(identity);
    const isAnother = this.identity === undefined || describeClients(this.identity) !== client;
    const isRestart = this.wasDown || (isAnother && this.identity !== undefined);
    const endpoint = this.engine.name;
    if (isAnother && client !== "") logger.info({ endpoint, client }, "Connected to an execution client");
    if (isAnother && identity.chainId === undefined) {
      logger.warn({ endpoint }, "The execution client does not give its chain id, so that is not checked");
    }
    this.identity = identity;
    this.isIntroduced = true;
    this.wasDown = false;
    if (!isRestart) return;
    const hadObjected = this.hasObjected;
    this.hasObjected = false;
    onRestart(hadObjected);
  }

  private warnOfMissingMethods(): void {
    const { spec, logger } = this.group;
    const methods = this.identity?.methods;
    const lack = methods && firstUnsupportedFork(spec, methods, this.epoch);
    const warning = lack ? `The execution client at ${this.engine.name} ${lack.complaint}. Upgrade it` : "";
    if (warning !== "" && warning !== this.warning) logger.warn(warning);
    this.warning = warning;
  }
}
