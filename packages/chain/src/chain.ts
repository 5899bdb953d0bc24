import type { Hex } from "@cresset/crypto";
import type { ExecutionEngine, ForkchoiceState } from "@cresset/execution";
import type { BlockNode, Checkpoint, FastConfirmation, ForkChoice, NodeRef } from "@cresset/fork-choice";
import {
  encodeSignedBlock,
  type SignedBlock,
  type SignedEnvelope,
  type SlotClock,
  type Spec,
  type Value,
  type Verdict,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { DiskTrouble } from "@cresset/storage";
import type { Anchor, AnchorRecord } from "./anchor.ts";
import type { ChainParts } from "./assembly.ts";
import type { Sidecars } from "./availability/sidecars.ts";
import { checkpointOf } from "./block-summary.ts";
import type { Custody } from "./custody/custody.ts";
import { forkchoiceStateOf } from "./engine-driver.ts";
import type { Eras } from "./eras/eras.ts";
import type { ChainEvents, ChainHead, Source } from "./events.ts";
import type { History } from "./history/history.ts";
import type { HistoryFiller } from "./history/history-filler.ts";
import type { StateHistory } from "./history/state-history.ts";
import { BlockJob } from "./import/block-job.ts";
import type { Imported, ImportOptions, Reception } from "./import/import-job.ts";
import { PayloadJob } from "./import/payload-job.ts";
import type { LightClientData } from "./light-client/light-client-data.ts";
import { resumeParts, startParts } from "./opening.ts";
import type { ChainOptions } from "./options.ts";
import type { Losses } from "./repair/losses.ts";
import type { Effort } from "./states/states.ts";
import type { Retention } from "./upkeep/retention.ts";
import type { Upkeep } from "./upkeep/upkeep.ts";
import { checkForkOfBlock } from "./verification/block-candidate.ts";
import { isEquivocation, type VerificationMemory } from "./verification/memory.ts";
import type { VoteIntake } from "./vote-intake.ts";
import type { WorkQueue } from "./work/work-queue.ts";

/** Fork choice, less whatever changes it. */
export type ForkChoiceView = Pick<
  ForkChoice,
  | "blocks"
  | "boostedRoot"
  | "checkAttestation"
  | "get"
  | "isEquivocator"
  | "payloadVotes"
  | "proposerHead"
  | "shouldBuildOnFull"
  | "viableLeaves"
  | "weights"
>;

/** The chain as the rest of the node sees it. Every state that it gives is shared: clone it before any change. */
export class Chain {
  readonly spec: Spec;
  readonly clock: SlotClock;
  readonly anchor: AnchorRecord;
  readonly engine: ExecutionEngine | undefined;
  readonly events: Pick<ChainEvents, "on">;
  readonly forkChoice: ForkChoiceView;
  /** What is known of blocks that are not in fork choice. */
  readonly memory: Pick<VerificationMemory, "faultOf" | "conflictsWithFinality">;
  readonly custody: Custody;
  readonly sidecars: Sidecars;
  readonly history: History;
  readonly filler: Readonly<HistoryFiller>;
  readonly stateHistory: StateHistory;
  readonly retention: Retention;
  readonly upkeep: Omit<Upkeep, "start">;
  readonly losses: Losses;
  readonly eras: Eras;
  readonly lightClient: Omit<LightClientData, "open" | "addBlock" | "setHead">;
  readonly votes: VoteIntake;
  readonly work: Pick<WorkQueue, "run" | "judge" | "isBehind">;

  private constructor(private readonly parts: ChainParts) {
    this.spec = parts.context.spec;
    this.clock = parts.context.clock;
    this.anchor = parts.context.anchor;
    this.engine = parts.engine;
    this.events = parts.context.events;
    this.forkChoice = parts.context.forkChoice;
    this.memory = parts.context.memory;
    this.custody = parts.custody;
    this.sidecars = parts.sidecars;
    this.history = parts.history;
    this.filler = parts.filler;
    this.stateHistory = parts.stateHistory;
    this.retention = parts.context.retention;
    this.upkeep = parts.upkeep;
    this.losses = parts.losses;
    this.eras = parts.eras;
    this.lightClient = parts.lightClient;
    this.votes = parts.votes;
    this.work = parts.work;
  }

  /**
   * Begins a chain. Of one that the store already holds, only the finalized blocks before the anchor stay.
   * Throws `AnchorError`, with nothing changed, if the anchor is unsound.
   */
  static async start(options: ChainOptions, anchor: Anchor): Promise<Chain> {
    return new Chain(await startParts(options, anchor));
  }

  /** Goes on from where the store's chain stopped, however it did. Nothing if it holds none. Throws `ChainLostError`. */
  static async resume(options: ChainOptions): Promise<Chain | undefined> {
    const parts = await resumeParts(options);
    return parts && new Chain(parts);
  }

  /** Why the last write has failed, until writes succeed again. */
  get diskTrouble(): DiskTrouble | undefined {
    return this.parts.context.store.disk.trouble;
  }

  get genesisTime(): number {
    return this.anchor.genesisTime;
  }

  get genesisValidatorsRoot(): Uint8Array {
    return this.anchor.genesisValidatorsRoot;
  }

  /** As of the last import or start of a slot. */
  get head(): ChainHead {
    return this.parts.writer.head;
  }

  /** Fork choice's. Until the chain has moved past its anchor, that stands in for this and for `finalized`. */
  get justified(): Checkpoint {
    return this.parts.context.forkChoice.justified;
  }

  get finalized(): Checkpoint {
    return this.parts.context.forkChoice.finalized;
  }

  /** What peers are told. It is never the anchor's stand-in, which the network may not have finalized. */
  get advertisedFinality(): Checkpoint {
    const isPastAnchor = this.finalized.epoch > this.spec.epochAt(this.anchor.stateSlot);
    return isPastAnchor ? this.finalized : checkpointOf(this.head.state.finalizedCheckpoint);
  }

  /** Finds the head anew, with the time and the votes of this moment. */
  updateHead(): Promise<ChainHead> {
    return this.parts.writer.update();
  }

  /** Runs fast confirmation now, for a caller that chooses the moment in each slot itself. */
  async confirm(): Promise<Readonly<FastConfirmation>> {
    const { confirmer } = this.parts;
    if (confirmer === undefined) throw new Error("fast confirmation is off");
    await confirmer.run(await this.updateHead());
    return confirmer.rule;
  }

  receiveBlock(block: SignedBlock, source: Source, options: ImportOptions = {}): Reception {
    const mismatch = checkForkOfBlock(this.spec, block);
    if (mismatch !== undefined) return this.parts.importer.refuse("block", source, mismatch);
    const bytes = options.bytes ?? encodeSignedBlock(this.spec, block);
    return this.parts.importer.receive(new BlockJob(this.parts.blockPath, block, source, bytes), options);
  }

  importBlock(block: SignedBlock, source: Source, options?: ImportOptions): Promise<Verdict<Imported>> {
    return this.receiveBlock(block, source, options).imported;
  }

  receivePayload(envelope: SignedEnvelope, source: Source, options: ImportOptions = {}): Reception {
    const bytes = options.bytes ?? this.spec.types.gloas.SignedExecutionPayloadEnvelope.serialize(envelope);
    const job = new PayloadJob(this.parts.payloadPath, envelope, source, bytes, this.clock.clock.now());
    return this.parts.importer.receive(job, options);
  }

  importPayload(envelope: SignedEnvelope, source: Source, options?: ImportOptions): Promise<Verdict<Imported>> {
    return this.receivePayload(envelope, source, options).imported;
  }

  /** Whether we have seen another correctly signed block of the same slot and proposer. */
  isEquivocation(block: Value<"BeaconBlock">): boolean {
    return isEquivocation(this.spec, this.parts.context.memory, block);
  }

  /** Milliseconds into its slot at which a correctly signed block was first seen, if that was lately. */
  blockArrival(root: Hex): number | undefined {
    return this.parts.context.memory.blockArrivals.get(root);
  }

  /** Milliseconds into the block's slot at which its correctly signed envelope was first seen, if it has been. */
  payloadArrival(blockRoot: Hex): number | undefined {
    return this.parts.context.memory.payloadArrivals.get(blockRoot);
  }

  /** Whether the blobs of a block in fork choice are available. */
  isDataAvailable(blockRoot: Hex): Promise<boolean> {
    return this.parts.isDataAvailable(blockRoot);
  }

  /** The state after a block in fork choice, advanced to `slot`. Throws `StateUnavailable`. */
  stateAt(blockRoot: Hex, slot: number, effort: Exclude<Effort, "unlimited"> = "large"): Promise<BeaconState> {
    return this.parts.context.states.at({ root: blockRoot, slot }, effort);
  }

  /** Throws `StateUnavailable`. */
  checkpointState(checkpoint: Checkpoint, effort: Exclude<Effort, "unlimited"> = "large"): Promise<BeaconState> {
    return this.parts.context.states.ofCheckpoint(checkpoint, effort);
  }

  /**
   * A state with the shuffling of `epoch` on the branch of `block`, for checking votes. Any state at hand serves, and
   * rebuilds are shared and rationed. Throws `StateUnavailable`.
   */
  committeeState(block: BlockNode, epoch: number): Promise<BeaconState> {
    return this.parts.committees.of(block, epoch);
  }

  /** What the proposer of `slot` builds on: the head or, for a re-org, its parent, with or without its payload. */
  async proposalParent(slot: number): Promise<NodeRef> {
    const head = await this.updateHead();
    const { forkChoice } = this.parts.context;
    const parent = forkChoice.proposerHead(head, slot, this.clock.elapsedIn(slot));
    return { root: parent.root, payloadStatus: forkChoice.shouldBuildOnFull(parent, slot) ? "full" : "empty" };
  }

  /** What to tell the engine so that it follows, or builds on, `head`. */
  forkchoiceState(head: NodeRef): ForkchoiceState {
    return forkchoiceStateOf(this.parts.context.forkChoice, head, this.parts.confirmer?.rule.confirmedRoot);
  }

  /** Resolves once no import, engine call or other background work is under way. */
  idle(): Promise<void> {
    return this.parts.background.idle();
  }

  /** Finishes the imports under way and stores what makes the next start quick. */
  close(): Promise<void> {
    return this.parts.close();
  }
}
