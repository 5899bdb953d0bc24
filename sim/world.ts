// One seed's run: four machines, some epochs of faults, and then calm.
import { createHash } from "node:crypto";
import { interopSecretKey } from "@cresset/crypto";
import { executionGenesis } from "@cresset/execution";
import { localSpec } from "@cresset/spec";
import { localGenesis } from "@cresset/state-transition";
import { Random } from "../test-support/random-values.ts";
import { Bounds } from "./bounds.ts";
import { corrupt, MISDEEDS, MISHAPS } from "./faults.ts";
import { Machine } from "./machine.ts";
import { Properties } from "./properties.ts";
import { useStandInCrypto, verifierFor } from "./stand-in-crypto.ts";
import { Timeline } from "./timeline.ts";
import { Internet } from "./wire.ts";

const GENESIS_TIME = 1_800_000_000;
const MACHINES = 4;
const KEYS_PER_MACHINE = 4;
const CALM_EPOCH = 6;
/** From the end of the faults until an epoch that began after it is final on every honest node. */
const MAX_EPOCHS_TO_RECOVER = 10;
/** One seed in this many stays calm for long after its recovery, to show what goes on growing. */
const SEEDS_PER_LONG_CALM = 50;
const LONG_CALM_EPOCHS = 24;
const PINO_ERROR = 50;

function scheduleOf(random) {
  const [first, second] = [1 + random.below(4), random.below(4)];
  return random.pick([
    { fork: "deneb", forkEpochs: { electra: first, fulu: first + second } },
    { fork: "electra", forkEpochs: { fulu: first, gloas: first + second } },
    { fork: "fulu" },
    { fork: "fulu", forkEpochs: { gloas: first + second } },
    { fork: "gloas" },
  ]);
}

export class World {
  trace = [];
  failures = new Set();
  /** Blocks that must never be under an honest head, with the reason. */
  forbidden = new Map();
  /** Blocks whose data no honest node is ever given, with the bytes that it begins with. */
  withheld = new Map();
  misdeeds = new Set();

  constructor(seed, folder, logLevel) {
    const random = new Random(Math.imul(seed, 0x2545f491));
    const timeline = new Timeline(GENESIS_TIME * 1000 - 3000);
    timeline.takeOver(random);
    useStandInCrypto();
    this.schedule = scheduleOf(random);
    const spec = localSpec({ preset: "minimal", ...this.schedule });
    const keys = Array.from({ length: MACHINES * KEYS_PER_MACHINE }, (_, index) => interopSecretKey(index));
    const [pubkeys, executionHeader] = [keys.map((key) => key.publicKey), executionGenesis(spec, GENESIS_TIME).header];
    const genesis = localGenesis(spec, { genesisTime: GENESIS_TIME, pubkeys, executionHeader });
    Object.assign(this, { random, timeline, spec, keys, genesis, folder, logLevel, verifier: verifierFor(keys) });
    this.internet = new Internet(timeline, random);
    // Among so few, a column outlasts a fault only if most keep them all.
    this.machines = Array.from({ length: MACHINES }, (_, number) => {
      const own = keys.slice(number * KEYS_PER_MACHINE, (number + 1) * KEYS_PER_MACHINE);
      return new Machine(this, number, own, number === 0 ? undefined : "supernode");
    });
    this.honest = this.machines.slice(0, random.below(2) === 0 ? MACHINES : -1);
    this.properties = new Properties(this);
    this.bounds = new Bounds(this);
    this.staysCalm = seed % SEEDS_PER_LONG_CALM === 0;
    for (const machine of this.machines) {
      const isHonest = this.honest.includes(machine);
      machine.onStart.push((running) => (isHonest ? this.properties.watch(machine, running) : corrupt(this, running)));
    }
  }

  timeOf(slot) {
    return GENESIS_TIME * 1000 + slot * this.spec.config.SLOT_DURATION_MS;
  }

  note(text) {
    const slot = (this.timeline.now - this.timeOf(0)) / this.spec.config.SLOT_DURATION_MS;
    this.trace.push(`slot ${slot.toFixed(2).padStart(6)}  ${text}`);
  }

  fail(text) {
    if (!this.failures.has(text)) this.note(`FAILED: ${text}`);
    this.failures.add(text);
  }

  log(machine, { level, msg, ...fields }) {
    let text = `${machine.name} ${msg} ${JSON.stringify(fields)}`;
    for (const { peer, name } of this.machines) text = text.replaceAll(peer, name);
    // An error with a stack is one that nothing expected.
    if (level >= PINO_ERROR && fields.err !== undefined && this.honest.includes(machine)) this.fail(text);
    else this.note(text);
  }

  launch(name, work) {
    const task = { name, isDone: false };
    work().then(
      () => Object.assign(task, { isDone: true }),
      (error) => this.fail(`${name}: ${error.stack}`),
    );
    return task;
  }

  planFaults() {
    const { random, timeline } = this;
    const [tasks, calm] = [[], this.timeOf(this.spec.startSlot(CALM_EPOCH) - 2)];
    const plan = (name, run) => {
      const start = this.timeOf(1) + random.below(calm - this.timeOf(4));
      const span = 1 + random.below(Math.min(calm - start, random.pick([15_000, 60_000, 150_000])));
      timeline.at(start, () => {
        this.note(`FAULT: ${name}, for ${span} ms`);
        tasks.push(this.launch(name, () => run(this, span)));
      });
    };
    for (let count = 2 + random.below(6); count > 0; count--) plan(...random.pick(Object.entries(MISHAPS)));
    for (const misdeed of this.honest.length < MACHINES ? MISDEEDS.filter(() => random.below(2) === 0) : []) {
      this.note(`FAULT: the last node ${misdeed}`);
      this.misdeeds.add(misdeed);
    }
    timeline.at(calm, () => this.misdeeds.clear());
    return tasks;
  }

  noteHeads() {
    const describe = ({ chain: { head, finalized } }) =>
      `${head.slot}/${head.root.slice(2, 6)}/${head.payloadStatus[0]} f${finalized.epoch}`;
    this.note(`heads ${this.machines.map(({ running }) => (running ? describe(running) : "down")).join("  ")}`);
  }

  checkBounds(machines) {
    for (const machine of machines.filter(({ running }) => running)) this.bounds.check(machine);
  }

  async stayCalm(fromSlot) {
    const [machine, counts] = [this.random.pick(this.honest), []];
    for (let epoch = 1; epoch <= LONG_CALM_EPOCHS; epoch++) {
      await this.timeline.runUntil(this.timeOf(fromSlot + this.spec.startSlot(epoch)) - 100);
      counts.push(this.bounds.check(machine));
    }
    this.bounds.checkGrowth(machine, counts);
  }

  async run() {
    const { timeline, spec } = this;
    this.note(`forks ${JSON.stringify(this.schedule)}`);
    const tasks = this.planFaults();
    for (const machine of this.machines) tasks.push(this.launch(`starting ${machine.name}`, () => machine.start()));
    let [slot, shortfalls] = [0, ["the run has not begun"]];
    while (
      shortfalls.length > 0 &&
      this.failures.size === 0 &&
      slot < spec.startSlot(CALM_EPOCH + MAX_EPOCHS_TO_RECOVER)
    ) {
      await timeline.runUntil(this.timeOf(++slot) - 100);
      this.noteHeads();
      if (slot % spec.startSlot(2) === 0) this.checkBounds([this.random.pick(this.honest)]);
      shortfalls = this.properties.shortfalls(CALM_EPOCH);
    }
    if (this.failures.size === 0) {
      for (const text of shortfalls) this.fail(text);
      if (this.staysCalm && shortfalls.length === 0) await this.stayCalm(slot);
      // A request or a job that never ends would hold a stop up.
      for (const machine of this.machines.filter((each) => each.running))
        tasks.push(this.launch(`stopping ${machine.name}`, () => machine.stop()));
      await timeline.runUntil(timeline.now + 30_000);
      for (const { name } of tasks.filter(({ isDone }) => !isDone)) this.fail(`this never ended: ${name}`);
    }
    const digest = createHash("sha256").update(this.trace.join("\n")).digest("hex").slice(0, 12);
    return { digest, epochsToRecover: Math.ceil(slot / spec.preset.SLOTS_PER_EPOCH) - CALM_EPOCH };
  }
}
