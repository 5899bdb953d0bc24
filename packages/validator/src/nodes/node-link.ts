import { ApiError, type BeaconClient, type SyncStatus } from "@cresset/api";
import { describeError, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import { withTimeout } from "../abort.ts";
import type { NodeAddress } from "./connect.ts";
import { type ForkDifference, forkDifference, genesisDifference } from "./same-chain.ts";

/** The best first. A node of the last kind is never used. */
export const HEALTHS = ["synced", "behind", "slow", "unverified", "syncing", "offline", "other_chain"] as const;
export type Health = (typeof HEALTHS)[number];

export interface LinkParts {
  readonly slotClock: SlotClock;
  readonly genesisValidatorsRoot: Uint8Array;
  readonly logger: Logger;
}

/** An answer that we will not sign. */
export class WrongAnswer extends Error {}

/** More empty slots in a row than a healthy chain has. */
const MAX_SYNC_DISTANCE = 8;
const CHECK_TIMEOUT_MS = 5000;

function healthOf({ isSyncing, isOptimistic, elOffline, syncDistance }: SyncStatus): Health {
  if (isSyncing) return "syncing";
  if (isOptimistic || elOffline) return "unverified";
  return syncDistance > MAX_SYNC_DISTANCE ? "behind" : "synced";
}

/** One beacon node, and what we know of it. */
export class NodeLink {
  readonly name: string;
  /** Until its first check a node gets the benefit of the doubt. */
  health: Health = "synced";
  /** It disagreed with the quorum when last asked. */
  isOutvoted = false;
  /** The epoch in which the operator was last told so. */
  dissentedIn: number | undefined;
  headSlot: number | undefined;
  private hasReported = false;
  /** Cleared when the connection is lost, since another program may answer there next. */
  private verifying: Promise<void> | undefined;
  private forks: { readonly readIn: number; readonly difference?: ForkDifference } | undefined;
  private checking: Promise<void> | undefined;

  constructor(
    private readonly address: NodeAddress,
    private readonly parts: LinkParts,
    private readonly stopped: AbortSignal,
    private readonly onChange: (node: NodeLink, before: Health) => void,
  ) {
    this.name = address.name;
  }

  /** Never reaches a node whose chain has not been checked. */
  async call<T>(ask: (api: BeaconClient) => Promise<T>, signal: AbortSignal): Promise<T> {
    this.verifying ??= this.verify();
    await this.verifying;
    signal.throwIfAborted();
    try {
      return await ask(this.address.api);
    } catch (error) {
      if (!signal.aborted && !(error instanceof ApiError || error instanceof WrongAnswer)) this.lose(error);
      throw error;
    }
  }

  /** It never rejects. */
  check(): Promise<void> {
    this.checking ??= this.askHealth().finally(() => {
      this.checking = undefined;
    });
    return this.checking;
  }

  lose(cause: unknown): void {
    this.verifying = undefined;
    this.forks = undefined;
    this.setHealth("offline", describeError(cause));
  }

  /** It lasts until the next check. */
  markSlow(): void {
    if (HEALTHS.indexOf(this.health) < HEALTHS.indexOf("slow")) this.setHealth("slow", "another node answered first");
  }

  private async askHealth(): Promise<void> {
    try {
      const verified = this.verify();
      this.verifying ??= verified;
      await verified;
      this.verifying = verified;
      const { data } = await this.limited((signal) => this.address.api.getSyncingStatus({}, signal));
      this.headSlot = data.headSlot;
      this.setHealth(healthOf(data));
    } catch (error) {
      if (!(error instanceof WrongAnswer)) this.lose(error);
    }
  }

  private async verify(): Promise<void> {
    let problem: string | undefined;
    try {
      problem = (await this.genesisProblem()) ?? (await this.forkProblem());
    } catch (error) {
      this.lose(error);
      throw error;
    }
    if (problem === undefined) return;
    this.verifying = undefined;
    this.headSlot = undefined;
    this.setHealth("other_chain", problem);
    throw new WrongAnswer(`The node ${this.name} is on another chain: ${problem}`);
  }

  private async genesisProblem(): Promise<string | undefined> {
    const { slotClock, genesisValidatorsRoot } = this.parts;
    const { data } = await this.limited((signal) => this.address.api.getGenesis({}, signal));
    const genesisForkVersion = slotClock.spec.config.GENESIS_FORK_VERSION;
    return genesisDifference(
      { genesisValidatorsRoot, genesisForkVersion, genesisTime: BigInt(slotClock.genesisTime) },
      data,
    );
  }

  private async forkProblem(): Promise<string | undefined> {
    const { slotClock, logger } = this.parts;
    const epoch = slotClock.currentEpoch;
    if (this.forks?.readIn !== epoch) {
      const answer = await this.limited((signal) => this.address.api.getSpec({}, signal)).catch(() => undefined);
      const difference = answer === undefined ? this.forks?.difference : forkDifference(slotClock.spec, answer.data);
      if (difference !== undefined && difference.epoch > epoch && difference.text !== this.forks?.difference?.text) {
        const fields = { node: this.name, difference: difference.text, fromEpoch: difference.epoch };
        logger.warn(fields, "A beacon node expects other forks. Upgrade whichever is older, or give --network-config");
      }
      this.forks = { readIn: epoch, difference };
    }
    const { difference } = this.forks;
    return difference !== undefined && difference.epoch <= epoch ? difference.text : undefined;
  }

  private limited<T>(request: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return withTimeout(CHECK_TIMEOUT_MS, this.stopped, request);
  }

  private setHealth(health: Health, reason?: string): void {
    const before = this.health;
    if (this.stopped.aborted || (health === before && this.hasReported)) return;
    this.health = health;
    this.hasReported = true;
    const fields = { node: this.name, health, reason };
    if (health === "synced") this.parts.logger.info(fields, "A beacon node is ready");
    else if (health === "other_chain")
      this.parts.logger.error(fields, "A beacon node is on another chain, and is not used");
    else this.parts.logger.warn(fields, "A beacon node is not healthy");
    this.onChange(this, before);
  }
}
