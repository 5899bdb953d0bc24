// The one way in for blocks and payloads, whatever their source: is it known, do the source's rules pass, is it valid,
// write it. Messages are verified side by side, except that one waits for another under way that it depends on.
import type { Hex } from "@cresset/crypto";
import { accept, type Dependency, describeError, ignore, type Refusal, type Verdict } from "@cresset/spec";
import type { BackgroundWork } from "../background-work.ts";
import type { ChainContext } from "../context.ts";
import type { Source } from "../events.ts";
import type { MessageKind } from "../metrics.ts";
import { ENGINE_OFFLINE } from "../verification/payload-judge.ts";
import { ignoreForLackOfState } from "../verification/rule-list.ts";
import type { Imported, ImportJob, ImportOptions, Reception } from "./import-job.ts";
import { type Waiting, WaitingRoom } from "./waiting-room.ts";

/** Messages under way at once. Gossip has less, so that a flood leaves room for sync and our own validators. */
const MAX_UNDER_WAY: Readonly<Record<Source, number>> = { gossip: 64, sync: 1024, api: 1088 };
const MAX_SLOTS_WAITING = 64;
/** A block can need its parent, and then its parent's payload. */
const MAX_DEPENDENCIES = 2;
/** A second on mainnet. Sidecars travel beside their block, and asking for them at once would only fetch them twice. */
const GOSSIP_GRACE_SHARE_OF_SLOT = 1 / 12;

interface Attempt extends Omit<ImportOptions, "bytes"> {
  /** Becomes `sync` once the source's own rules have passed, since some of those hold only the first time. */
  rulesOf: Source;
  readonly lastSlot: number;
}

export class Importer {
  private readonly underWay = new Map<string, Promise<unknown>>();
  private readonly rooms: Record<MessageKind, WaitingRoom>;
  private count = 0;

  constructor(
    private readonly context: ChainContext,
    private readonly background: BackgroundWork,
    private readonly hasData: (root: Hex) => boolean,
  ) {
    this.rooms = { payload: new WaitingRoom(context.cacheScale), block: new WaitingRoom(context.cacheScale) };
  }

  receive(job: ImportJob, { origin, keepWaiting }: ImportOptions): Reception {
    const lastSlot = this.context.clock.currentSlot + MAX_SLOTS_WAITING;
    return this.start(job, { origin, keepWaiting, rulesOf: job.source, lastSlot });
  }

  refuse(kind: MessageKind, source: Source, refusal: Refusal): Reception {
    this.context.metrics.countImport(kind, source, refusal, 0);
    return { checked: Promise.resolve(refusal), imported: Promise.resolve(refusal) };
  }

  /** Retries the waiting messages that can be judged now. */
  release(): void {
    for (const room of Object.values(this.rooms)) {
      room.release(this.context.clock.currentSlot, (dependency) => this.isMet(dependency));
    }
  }

  private start(job: ImportJob, attempt: Attempt): Reception {
    if (this.context.closing.aborted) return this.refuse(job.kind, job.source, ignore("node_stopping"));
    if (this.count >= MAX_UNDER_WAY[job.source]) return this.refuse(job.kind, job.source, ignore("import_queue_full"));
    let pass = (): void => undefined;
    const passed = new Promise<Verdict<undefined>>((resolve) => {
      pass = () => resolve(accept(undefined));
    });
    // Copies of one message take turns, since the first may carry a forged signature.
    const key = `${job.kind} ${job.root}`;
    const turn = this.underWay.get(key) ?? Promise.resolve();
    const imported: Promise<Verdict<Imported>> = turn
      .then(() => this.run(job, attempt, pass))
      .finally(() => {
        this.count--;
        if (this.underWay.get(key) === imported) this.underWay.delete(key);
        this.release();
      });
    this.count++;
    this.underWay.set(key, imported);
    this.background.start("An import failed", imported);
    const ended = imported.then((verdict) => (verdict.kind === "accept" ? accept(undefined) : verdict));
    return { checked: Promise.race([passed, ended]), imported };
  }

  private async run(job: ImportJob, attempt: Attempt, pass: () => void): Promise<Verdict<Imported>> {
    const { clock, log, metrics } = this.context;
    const { kind, root, source } = job;
    const startedAt = clock.clock.now();
    let verdict: Verdict<Imported>;
    try {
      verdict = await this.judge(job, attempt, pass).catch(ignoreForLackOfState);
      if (attempt.keepWaiting !== false) await this.keepIfWaiting(job, attempt, verdict);
    } catch (error) {
      log.error({ kind, root, source, error: describeError(error) }, "An import failed through no fault of its sender");
      verdict = ignore("import_failed", describeError(error));
    }
    if (verdict.kind === "ignore" || verdict.kind === "reject") {
      log.debug({ kind, root, source, rule: verdict.rule, detail: verdict.detail }, "Not imported");
    }
    metrics.countImport(kind, source, verdict, (clock.clock.now() - startedAt) / 1000);
    return verdict;
  }

  private async judge(job: ImportJob, attempt: Attempt, pass: () => void): Promise<Verdict<Imported>> {
    const { root } = job;
    if (await job.isKnown()) {
      return job.source === "gossip" ? ignore(`${job.kind}_known`) : accept({ root, alreadyKnown: true });
    }
    let objection = await job.check(attempt.rulesOf);
    for (let round = 0; round < MAX_DEPENDENCIES && objection?.kind === "wait"; round++) {
      const { until } = objection;
      const dependency = until.kind === "slot" ? undefined : this.underWay.get(`${until.kind} ${until.root}`);
      if (dependency === undefined && !this.isMet(until)) break;
      await dependency;
      objection = await job.check(attempt.rulesOf);
    }
    if (objection !== undefined) return objection;
    attempt.rulesOf = "sync";
    pass();
    if (this.context.closing.aborted) return ignore("node_stopping");
    return (await job.complete()) ?? accept({ root, alreadyKnown: false });
  }

  private async keepIfWaiting(job: ImportJob, attempt: Attempt, verdict: Verdict<Imported>): Promise<void> {
    const { currentSlot } = this.context.clock;
    const isForEngine = verdict.kind === "ignore" && verdict.rule === ENGINE_OFFLINE;
    const nextSlot: Dependency | undefined = isForEngine ? { kind: "slot", slot: currentSlot + 1 } : undefined;
    const until = verdict.kind === "wait" ? verdict.until : nextSlot;
    if (until === undefined || currentSlot > attempt.lastSlot) return;
    const key = await job.waitingKey();
    if (key === undefined) return;
    const retry = this.retrier(job.revive, attempt);
    this.rooms[job.kind].add(key, { until, lastSlot: attempt.lastSlot, size: job.bytes.length, retry });

    // What is really missing is whatever the oldest of the waiting ancestors waits for.
    let missing: Dependency = until;
    while (missing.kind === "block" || missing.kind === "payload") {
      const ancestor: Waiting | undefined = this.rooms[missing.kind].get(missing.root);
      if (ancestor === undefined) break;
      missing = ancestor.until;
    }
    const { clock, spec } = this.context.clock;
    const report = this.reporter(missing, attempt.origin);
    if (until.kind !== "data" || job.source !== "gossip") return report();
    clock.at(clock.now() + Math.ceil(spec.config.SLOT_DURATION_MS * GOSSIP_GRACE_SHARE_OF_SLOT), report);
  }

  private reporter(missing: Dependency, origin: string | undefined): () => void {
    return () => {
      if (missing.kind === "slot" || this.isMet(missing) || this.context.closing.aborted) return;
      this.context.events.emit("missing", { ...missing, origin });
    };
  }

  /** Apart from its caller, so that the closure does not keep the decoded message alive. */
  private retrier(revive: () => ImportJob, attempt: Attempt): () => void {
    return () => this.start(revive(), attempt);
  }

  private isMet(dependency: Dependency): boolean {
    if (dependency.kind === "slot") return this.context.clock.currentSlot >= dependency.slot;
    if (dependency.kind === "data") return this.hasData(dependency.root);
    const block = this.context.forkChoice.get(dependency.root);
    return block !== undefined && (dependency.kind === "block" || block.payload !== "missing");
  }
}
