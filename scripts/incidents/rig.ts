// A chain with its pools and producer on a real disk, a clock that is set by hand, and an engine that agrees to all.
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { Chain, type ChainOptions, Pools, Producer } from "@cresset/chain";
import { BlsPool, G2_POINT_AT_INFINITY, type Hex } from "@cresset/crypto";
import type { ExecutionEngine, Payload } from "@cresset/execution";
import { ManualClock, networkFromFolder, type Spec } from "@cresset/spec";
import { type BeaconState, decodeState } from "@cresset/state";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore } from "@cresset/storage";
import pino from "pino";
import { Registry } from "prom-client";
import { prepareActiveKeys } from "../../packages/node/src/active-keys.ts";
import { type Ballot, ballotOf, buildBlock } from "../node-load/blocks.ts";
import { Scrape } from "../node-load/scrape.ts";

export const MOST_RESIDENT_MIB = 2048;

export function anchorOf(folder: string, spec: Spec = networkFromFolder(folder).spec): BeaconState {
  return decodeState(spec, readFileSync(join(folder, "anchor_state.ssz")));
}

export function peakMiB(): number {
  return Math.round(process.resourceUsage().maxRSS / 1024);
}

export function mark(holds: boolean, figure: string): void {
  console.log(`${holds ? "ok    " : "MISSED"} ${figure}`);
  if (!holds) process.exitCode = 1;
}

/** Also gives the longest time for which the main thread was held up meanwhile. */
export async function timed<Result>(
  work: () => Promise<Result>,
): Promise<{ result: Result; ms: number; stallMs: number }> {
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  await sleep(5);
  const start = performance.now();
  const result = await work();
  const ms = Math.round(performance.now() - start);
  await sleep(5);
  delays.disable();
  return { result, ms, stallMs: Math.round(delays.max / 1e6) };
}

function engineFor(payload: () => Payload | undefined): ExecutionEngine {
  return {
    status: "online",
    newPayload: async () => ({ status: "VALID" }),
    forkchoiceUpdated: async () => ({ status: "VALID", payloadId: "0x01" }),
    async getPayload() {
      const built = payload();
      if (built === undefined) throw new Error("No payload was prepared");
      return { payload: built, value: 0n, blobsBundle: { commitments: [], proofs: [], blobs: [] } };
    },
    powBlock: async () => undefined,
  };
}

interface Parts {
  readonly chain: Chain;
  readonly pools: Pools;
  readonly producer: Producer;
  readonly options: ChainOptions;
  readonly verifier: BlsPool;
}

export class Rig {
  private constructor(
    private parts: Parts,
    private readonly folder: string,
    private readonly clock: ManualClock,
    private readonly next: { payload?: Payload },
  ) {}

  static async start(state: BeaconState): Promise<Rig> {
    const folder = mkdtempSync(join(tmpdir(), "cresset-bench-"));
    const clock = new ManualClock(Number(state.spec.timestampAt(state.genesisTime, state.slot)) * 1000);
    const next: { payload?: Payload } = {};
    const parts = await Rig.open(
      state.spec,
      folder,
      clock,
      engineFor(() => next.payload),
      (options) => Chain.start(options, { state }),
    );
    await prepareActiveKeys(parts.chain.head.state, parts.verifier);
    return new Rig(parts, folder, clock, next);
  }

  private static async open(
    spec: Spec,
    folder: string,
    clock: ManualClock,
    engine: ChainOptions["engine"],
    make: (options: ChainOptions) => Promise<Chain | undefined>,
  ): Promise<Parts> {
    const store = await ChainStore.open(folder, {
      name: "bench",
      genesisForkVersion: spec.config.GENESIS_FORK_VERSION,
    });
    const [caches, registry, log] = [new SharedCaches(), new Registry(), pino({ level: "error" })];
    const verifier = new BlsPool(caches.keyTable);
    const options = {
      spec,
      clock,
      store,
      caches,
      verifier,
      backgroundVerifier: verifier.background,
      engine,
      log,
      registry,
    };
    const chain = await make(options);
    if (chain === undefined) throw new Error("The store holds no chain");
    const pools = new Pools({ chain, verifier: verifier.batched, registry });
    const producer = new Producer({ chain, pools, verifier, feeRecipient: new Uint8Array(20).fill(1), log, registry });
    return { chain, pools, producer, options, verifier };
  }

  get chain(): Chain {
    return this.parts.chain;
  }

  get pools(): Pools {
    return this.parts.pools;
  }

  get producer(): Producer {
    return this.parts.producer;
  }

  get diskMiB(): number {
    const sizes = readdirSync(this.folder, { recursive: true, encoding: "utf8" }).map(
      (name) => statSync(join(this.folder, name), { throwIfNoEntry: false })?.size ?? 0,
    );
    return Math.round(sizes.reduce((total, size) => total + size, 0) / 2 ** 20);
  }

  async metric(name: string): Promise<number> {
    return new Scrape(await this.parts.options.registry.metrics()).sum(name);
  }

  async moveTo(slot: number, share = 0): Promise<void> {
    this.clock.set(this.chain.clock.startOf(slot) + share * this.chain.spec.config.SLOT_DURATION_MS);
    await this.chain.idle();
  }

  /** Builds a block with this `share` of the votes of `ballots`, imports it, and gives the vote for it. */
  async extend(parent: Hex, slot: number, ballots: readonly Ballot[], share: number): Promise<Ballot> {
    const votes = ballots.map((ballot) => ({ ballot, from: 0, to: share }));
    const { block, state } = buildBlock(await this.chain.stateAt(parent, slot), slot, {
      commitments: [],
      transactions: 0,
      votes,
    });
    const verdict = await this.chain.importBlock(block, "sync");
    if (verdict.kind !== "accept") throw new Error(`Slot ${slot}: ${JSON.stringify(verdict)}`);
    return ballotOf(state);
  }

  /** Gives what asks the node for its block of `slot`, on its head. */
  async proposal(slot: number): Promise<() => Promise<unknown>> {
    const state = await this.chain.stateAt(this.chain.head.root, slot);
    this.next.payload = buildBlock(state, slot, {
      commitments: [],
      transactions: 200,
      votes: [],
    }).block.message.body.executionPayload;
    return () => this.producer.block({ slot, randaoReveal: G2_POINT_AT_INFINITY, skipRandaoVerification: true });
  }

  async restart(): Promise<void> {
    const { spec, engine } = this.parts.options;
    await this.stop();
    this.parts = await Rig.open(spec, this.folder, this.clock, engine, Chain.resume);
  }

  async remove(): Promise<void> {
    await this.stop();
    rmSync(this.folder, { recursive: true });
  }

  private async stop(): Promise<void> {
    await this.chain.close();
    await Promise.all([this.parts.options.store.close(), this.parts.verifier.close()]);
  }
}
