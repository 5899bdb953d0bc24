// Builds the chain's parts, joins them and sets them going.
import { type Hex, sharedKzg } from "@cresset/crypto";
import type { ExecutionEngine } from "@cresset/execution";
import { SlotClock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { Footing } from "./anchor.ts";
import { Availability } from "./availability/availability.ts";
import { SidecarIntake } from "./availability/sidecar-intake.ts";
import { Sidecars } from "./availability/sidecars.ts";
import { BackgroundWork } from "./background-work.ts";
import { Confirmer } from "./confirmer.ts";
import type { ChainContext } from "./context.ts";
import { Custody } from "./custody/custody.ts";
import { DepositChecker } from "./deposit-checker.ts";
import { Emitter } from "./emitter.ts";
import { EngineDriver } from "./engine-driver.ts";
import { Eras } from "./eras/eras.ts";
import type { ChainEventMap, ChainHead } from "./events.ts";
import { EnginePayloads } from "./history/engine-payloads.ts";
import { readGaps } from "./history/gaps.ts";
import { History } from "./history/history.ts";
import { HistoryFiller } from "./history/history-filler.ts";
import { StateHistory } from "./history/state-history.ts";
import { dropBannedBlocks } from "./import/banned-blocks.ts";
import type { BlockPath } from "./import/block-job.ts";
import { computeHead } from "./import/head-tracker.ts";
import { Importer } from "./import/importer.ts";
import type { PayloadPath } from "./import/payload-job.ts";
import { replayTail } from "./import/resume.ts";
import { Writer } from "./import/writer.ts";
import { collectLightClientData } from "./light-client/follow-chain.ts";
import type { LightClientData } from "./light-client/light-client-data.ts";
import type { ChainMetrics } from "./metrics.ts";
import { type ChainOptions, DEFAULT_SAFE_SLOTS_TO_IMPORT_OPTIMISTICALLY } from "./options.ts";
import { Losses } from "./repair/losses.ts";
import { runSlotRoutine } from "./slot-routine.ts";
import { CommitteeStates } from "./states/committee-states.ts";
import { loadShufflings, saveShufflings } from "./states/saved-shufflings.ts";
import { StateKeeper } from "./states/state-keeper.ts";
import { States } from "./states/states.ts";
import { observeUpkeep } from "./upkeep/metrics.ts";
import { settleRetention } from "./upkeep/retention.ts";
import { Upkeep } from "./upkeep/upkeep.ts";
import type { VerificationContext } from "./verification/block-candidate.ts";
import { BlockVerifier } from "./verification/block-verifier.ts";
import { VerificationMemory } from "./verification/memory.ts";
import { PayloadJudge } from "./verification/payload-judge.ts";
import { PayloadVerifier } from "./verification/payload-verifier.ts";
import { VoteIntake } from "./vote-intake.ts";
import { VoteQueue } from "./vote-queue.ts";
import { WorkQueue } from "./work/work-queue.ts";

export interface ChainParts {
  readonly context: VerificationContext;
  readonly engine: ExecutionEngine | undefined;
  readonly writer: Writer;
  readonly importer: Importer;
  readonly blockPath: BlockPath;
  readonly payloadPath: PayloadPath;
  readonly custody: Custody;
  readonly sidecars: Sidecars;
  readonly history: History;
  readonly filler: HistoryFiller;
  readonly stateHistory: StateHistory;
  readonly upkeep: Upkeep;
  readonly losses: Losses;
  readonly eras: Eras;
  readonly lightClient: LightClientData;
  readonly confirmer: Confirmer | undefined;
  readonly committees: CommitteeStates;
  readonly votes: VoteIntake;
  readonly background: BackgroundWork;
  readonly work: WorkQueue;
  isDataAvailable(blockRoot: Hex): Promise<boolean>;
  close(): Promise<void>;
}

/** What must be right before anything else is built. It registers no metric, so it can be tried again. */
interface Core {
  readonly base: ChainContext;
  readonly head: ChainHead;
  readonly stop: AbortController;
}

export interface Opening extends Footing {
  /** The anchor's, when it is at hand. */
  readonly state?: BeaconState;
}

export async function restoreCore(options: ChainOptions, metrics: ChainMetrics, opening: Opening): Promise<Core> {
  const { spec, clock, store, caches, verifier, log, cacheScale = 1 } = options;
  const { record: anchor, forkChoice, state } = opening;
  const stop = new AbortController();
  const closing = stop.signal;
  const retention = await settleRetention(store, options.retention);
  const base: ChainContext = {
    spec,
    clock: new SlotClock(spec, anchor.genesisTime, clock),
    anchor,
    store,
    retention,
    payloads: new EnginePayloads(spec, options.payloadSource ?? options.engine, retention.payloads),
    caches,
    forkChoice,
    states: new States({ spec, store, caches, metrics, closing }, forkChoice, anchor, cacheScale),
    verifier,
    events: new Emitter<ChainEventMap>(log),
    metrics,
    cacheScale,
    log,
    closing,
  };
  if (state !== undefined) base.states.add(anchor.root, state);
  await loadShufflings(base);
  await replayTail(base);
  await dropBannedBlocks(base, new Set(options.bannedRoots));
  return { base, head: await computeHead(base), stop };
}

export async function assemble(options: ChainOptions, { base, head: firstHead, stop }: Core): Promise<ChainParts> {
  const { forkChoice } = base;
  const banned = new Set(options.bannedRoots);
  for (const counter of Object.values(options.caches.counters)) counter.reportTo(options.registry);
  const voteQueue = new VoteQueue(forkChoice);
  const writer = new Writer(base, voteQueue, firstHead);
  const head = (): ChainHead => writer.head;
  const context = { ...base, memory: new VerificationMemory(base.clock, banned), head };
  const { engine, safeSlotsToImportOptimistically = DEFAULT_SAFE_SLOTS_TO_IMPORT_OPTIMISTICALLY } = options;
  const background = new BackgroundWork(context.log, stop.signal);
  const custody = await Custody.open(context, head, background, options.registry);
  const work = new WorkQueue(options.clock, options.registry);
  const judge = new PayloadJudge(context, writer, engine, safeSlotsToImportOptimistically);
  const kzg = sharedKzg();
  const availability = new Availability(context, custody, background, () => importer.release(), options.availability);
  const intake = new SidecarIntake({ context, availability, engine, kzg, background, registry: options.registry });
  const importer: Importer = new Importer(context, background, (root) => availability.isComplete(root));
  const backgroundVerifier = options.backgroundVerifier ?? options.verifier;
  const filler = new HistoryFiller(context, work, backgroundVerifier, await readGaps(context.store));
  const history = new History(context, head, () => filler.gaps);
  const keeper = new StateKeeper(context);
  const upkeep = await Upkeep.open(context, filler, keeper);
  const committees = new CommitteeStates(context, head, options.registry);
  const deposits = new DepositChecker(backgroundVerifier, work);
  const lightClient = await collectLightClientData(context, head(), background);
  const confirmer = options.fastConfirmation ? new Confirmer(context) : undefined;
  const driver = engine && new EngineDriver(context, writer, judge, history, custody, engine, confirmer?.rule);

  context.metrics.observe(forkChoice, head);
  observeUpkeep(upkeep, context.store, options.registry);
  const stopRoutine = runSlotRoutine({
    context,
    writer,
    importer,
    keeper,
    committees,
    deposits,
    keySummer: options.keySummer,
    driver,
    confirmer: options.fastConfirmation === true ? confirmer : undefined,
    background,
  });
  const stopUpkeep = upkeep.start(background);
  let closed: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    stopRoutine();
    stopUpkeep();
    custody.close();
    availability.close();
    intake.close();
    stop.abort();
    await work.close();
    await background.idle();
    await writer.saveForkChoice();
    await keeper.keepAll(writer.head);
    await saveShufflings(context, writer.head.state.epoch);
  };

  return {
    context,
    engine,
    writer,
    importer,
    blockPath: { context, writer, verifier: new BlockVerifier(judge, intake) },
    payloadPath: { context, writer, verifier: new PayloadVerifier(judge, intake) },
    custody,
    sidecars: new Sidecars(context, availability, history, kzg, intake),
    history,
    filler,
    stateHistory: new StateHistory(context, history, head),
    upkeep,
    losses: new Losses(context, filler, custody, backgroundVerifier),
    eras: new Eras(context, history, filler),
    lightClient,
    confirmer,
    committees,
    votes: new VoteIntake(forkChoice, voteQueue),
    background,
    work,
    isDataAvailable: (root) => availability.isAvailableFor(root),
    close: () => {
      closed ??= close();
      return closed;
    },
  };
}
