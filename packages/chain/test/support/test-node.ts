import { Chain } from "@cresset/chain";
import { fromHex, inlineVerifier, toHex } from "@cresset/crypto";
import { EngineError } from "@cresset/execution";
import { ManualClock } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { pino } from "pino";
import { Registry } from "prom-client";

/** Answers `fallback`, except for the hashes in `answers`. */
export class ScriptedEngine {
  status = "online";
  fallback = "VALID";
  answers = new Map();
  powBlocks = new Map();
  payloads = [];
  updates = [];

  invalid(hash, latestValidHash) {
    this.answers.set(hash, { status: "INVALID", latestValidHash: latestValidHash && fromHex(latestValidHash) });
  }

  answer(hash) {
    if (this.status === "offline") throw new EngineError("unreachable", "connection refused");
    return this.answers.get(toHex(hash)) ?? { status: this.fallback };
  }

  async newPayload(_fork, { executionPayload }) {
    this.payloads.push(toHex(executionPayload.blockHash));
    return this.answer(executionPayload.blockHash);
  }

  async forkchoiceUpdated(_fork, state) {
    this.updates.push(Object.fromEntries(Object.entries(state).map(([name, hash]) => [name, toHex(hash)])));
    return this.answer(state.headBlockHash);
  }

  setCustodyColumns(columns) {
    this.custodyColumns = columns;
  }

  onRestart(listener) {
    this.announceRestart = listener;
    return () => undefined;
  }

  async powBlock(hash) {
    return this.powBlocks.get(toHex(hash));
  }
}

/** Also keeps the bodies of the payloads that it is sent, as a real one does. */
export class StoringEngine extends ScriptedEngine {
  bodies = new Map();
  calls = 0;

  newPayload(fork, request) {
    const { blockHash, transactions, withdrawals } = request.executionPayload;
    this.bodies.set(toHex(blockHash), { transactions, withdrawals });
    return super.newPayload(fork, request);
  }

  async payloadBodies(hashes) {
    this.calls++;
    return hashes.map((hash) => this.answer(hash) && this.bodies.get(toHex(hash)));
  }
}

/** A chain on a manual clock and a store in memory, which outlasts `crash` and `restart`. */
export class TestNode {
  engine = new ScriptedEngine();
  medium = memoryMedium();
  errors = [];
  findings = [];
  events = [];

  constructor(spec, genesisTime, overrides = {}) {
    Object.assign(this, { spec, genesisTime, overrides });
    this.clock = new ManualClock(genesisTime * 1000);
  }

  static async start(anchor, slot = anchor.state.slot, overrides = {}) {
    const node = new TestNode(anchor.state.spec, Number(anchor.state.genesisTime), overrides);
    node.clock.set(node.timeOf(slot));
    return node.watch(await Chain.start(await node.options(), { ...anchor, state: anchor.state.clone() }));
  }

  async options() {
    const { spec, clock, engine } = this;
    const identity = { name: "test", genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
    this.store = await ChainStore.openOn(this.medium, identity, { onFinding: (each) => this.findings.push(each) });
    this.registry = new Registry();
    const caches = new SharedCaches();
    const log = pino({ level: "error" }, { write: (line) => this.errors.push(JSON.parse(line)) });
    this.verifier = inlineVerifier(caches.keyTable);
    return {
      spec,
      clock,
      engine,
      caches,
      log,
      verifier: this.verifier,
      store: this.store,
      registry: this.registry,
      ...this.overrides,
    };
  }

  watch(chain) {
    this.chain = chain;
    for (const name of ["block", "payload", "head", "reorg", "finalized", "missing"]) {
      chain.events.on(name, (event) => this.events.push({ name, ...event }));
    }
    return this;
  }

  eventsOf(name) {
    return this.events.filter((event) => event.name === name);
  }

  timeOf(slot) {
    return this.genesisTime * 1000 + slot * this.spec.config.SLOT_DURATION_MS;
  }

  async setSlot(slot, offset = 0) {
    this.clock.set(this.timeOf(slot) + offset);
    await this.chain.idle();
  }

  /** Imports the blocks, and their payloads, as sync would. Throws unless all are accepted. */
  async sync(...built) {
    for (const { block, envelope } of built) {
      const slot = Number(block.message.slot);
      if (this.chain.clock.currentSlot < slot) await this.setSlot(slot);
      const verdicts = [await this.chain.importBlock(block, "sync")];
      if (envelope) verdicts.push(await this.chain.importPayload(envelope, "sync"));
      if (verdicts.some(({ kind }) => kind !== "accept")) throw new Error(`slot ${slot}: ${JSON.stringify(verdicts)}`);
    }
    await this.chain.idle();
  }

  async restart() {
    await this.chain.close();
    await this.store.close();
    return this.watch(await Chain.resume(await this.options()));
  }

  /** Starts again from what is stored at this moment. The old chain is left with a clock that never moves. */
  async crash() {
    this.clock = new ManualClock(this.clock.now());
    return this.watch(await Chain.resume(await this.options()));
  }

  /** Moves to the part of the next slot in which upkeep runs, and lets it finish. */
  tidy() {
    return this.setSlot(this.chain.clock.currentSlot + 1, 0.45 * this.spec.config.SLOT_DURATION_MS);
  }

  async metric(name) {
    return (await this.registry.getSingleMetric(name).get()).values[0]?.value ?? 0;
  }
}
