import { fromHex, type Hex, toHex } from "@cresset/crypto";
import {
  EngineError,
  type ExecutionEngine,
  type ForkchoiceState,
  type NewPayloadRequest,
  requestOfBlock,
  requestOfEnvelope,
} from "@cresset/execution";
import {
  ancestorAt,
  type BlockNode,
  executionHashOf,
  type FastConfirmation,
  type ForkChoice,
  type NodeRef,
  ZERO_HASH,
} from "@cresset/fork-choice";
import { blobCommitmentsOf, type Cancel, GENESIS_SLOT, isForkFrom, traitsOf } from "@cresset/spec";
import { isDamagedItem, type SlotAndRoot } from "@cresset/storage";
import type { BackgroundWork } from "./background-work.ts";
import type { Custody } from "./custody/custody.ts";
import type { ChainHead } from "./events.ts";
import { PayloadUnavailable } from "./history/engine-payloads.ts";
import type { History } from "./history/history.ts";
import type { Writer } from "./import/writer.ts";
import type { VerificationContext } from "./verification/block-candidate.ts";
import { latestValidHashOf, type PayloadJudge } from "./verification/payload-judge.ts";

/** An engine that is killed loses the blocks whose state it had not written out: in geth, up to 128. */
const MAX_RESENT_SLOTS = 256;
const SLOTS_BETWEEN_CATCH_UPS = 32;

/** Without fast confirmation, the justified block stands in for the safe one. */
function safeHashOf(forkChoice: ForkChoice, head: NodeRef, confirmedRoot: Hex | undefined): Hex {
  if (confirmedRoot === undefined) return executionHashOf(forkChoice.require(forkChoice.justified.root), "empty");
  const confirmed = forkChoice.get(confirmedRoot);
  const isInChain = confirmed !== undefined && ancestorAt(forkChoice.require(head.root), confirmed.slot) === confirmed;
  const block = isInChain ? confirmed : forkChoice.require(forkChoice.finalized.root);
  // The rule reads the block itself, and the genesis block's payload is empty whatever its state holds.
  return block.slot === GENESIS_SLOT && !block.hasSeparatePayload ? ZERO_HASH : executionHashOf(block, "empty");
}

/** Under Gloas neither a checkpoint nor a confirmation includes its block's own payload. */
export function forkchoiceStateOf(forkChoice: ForkChoice, head: NodeRef, confirmedRoot?: Hex): ForkchoiceState {
  const hashOf = (root: Hex, payloadStatus: NodeRef["payloadStatus"]): Uint8Array =>
    fromHex(executionHashOf(forkChoice.require(root), payloadStatus));
  return {
    headBlockHash: hashOf(head.root, head.payloadStatus),
    safeBlockHash: fromHex(safeHashOf(forkChoice, head, confirmedRoot)),
    finalizedBlockHash: hashOf(forkChoice.finalized.root, "empty"),
  };
}

/** Keeps the engine on our head, and brings back what it says of that head. No import waits for this. */
export class EngineDriver {
  private isRunning = false;
  private isDue = false;
  /** The last state that the engine found valid. */
  private confirmed = "";
  private nextCatchUpSlot = 0;

  constructor(
    private readonly context: VerificationContext,
    private readonly writer: Writer,
    private readonly judge: PayloadJudge,
    private readonly history: History,
    private readonly custody: Pick<Custody, "advertisedColumns">,
    private readonly engine: ExecutionEngine,
    private readonly confirmation: Pick<FastConfirmation, "confirmedRoot"> | undefined,
  ) {}

  /** One call is under way at a time; heads that come and go meanwhile are never sent. */
  async notify(): Promise<void> {
    this.isDue = true;
    if (this.isRunning) return;
    this.isRunning = true;
    try {
      while (this.isDue && !this.context.closing.aborted) {
        this.isDue = false;
        await this.send(this.writer.head);
      }
    } catch (error) {
      // An engine that lacks the transactions of finalized payloads has to sync from its own peers.
      if (error instanceof PayloadUnavailable || isDamagedItem(error)) return;
      if (!(error instanceof EngineError)) throw error;
      this.forgetWhatWasSent();
      this.context.log.debug({ error: error.message }, "The execution client was not told of the head");
    } finally {
      this.isRunning = false;
    }
  }

  followRestarts(background: BackgroundWork): Cancel | undefined {
    return this.engine.onRestart?.(({ hadObjected }) => {
      background.start("Could not update the execution client", this.startOver(hadObjected));
    });
  }

  private async startOver(hadObjected: boolean): Promise<void> {
    this.forgetWhatWasSent();
    if (hadObjected) {
      this.context.log.info("An execution client has been restarted or replaced: what it refused will be tried again");
      this.context.memory.forgetEngineVerdicts();
      await this.writer.forgetInvalid();
    }
    await this.notify();
  }

  private forgetWhatWasSent(): void {
    this.confirmed = "";
    this.nextCatchUpSlot = 0;
    this.judge.sent.clear();
  }

  private async send(head: ChainHead): Promise<void> {
    const { spec, forkChoice } = this.context;
    const fork = spec.forkAtSlot(head.slot);
    const headHash = executionHashOf(head.node, head.payloadStatus);
    if (!isForkFrom(fork, "bellatrix") || headHash === ZERO_HASH || forkChoice.get(head.root) === undefined) return;
    const state = forkchoiceStateOf(forkChoice, head, this.confirmation?.confirmedRoot);
    const summary = Object.values(state).map(toHex).join();
    if (summary === this.confirmed && !head.optimistic && this.engine.status === "online") return;

    if (traitsOf(fork).hasSeparatePayload) this.engine.setCustodyColumns?.(this.custody.advertisedColumns);
    const result = await this.engine.forkchoiceUpdated(fork, state);
    this.confirmed = result.status === "VALID" ? summary : "";
    if (result.status === "INVALID") {
      await this.writer.markInvalid(head, latestValidHashOf(result));
    } else if (result.status !== "VALID") {
      await this.resend(head, headHash);
    } else if (head.optimistic && (await this.judge.recheckMerge(head.node)) === undefined) {
      await this.writer.markValid(head);
    }
  }

  /** An engine that was restarted, or that we have just met, may lack nothing but the latest payloads. */
  private async resend(head: ChainHead, headHash: Hex): Promise<void> {
    const { clock, closing } = this.context;
    let newest: BlockNode | undefined = head.node;
    while (newest !== undefined && newest.blockHash !== headHash) newest = newest.parent;
    if (newest !== undefined && !this.judge.sent.has(headHash) && (await this.offer(newest))) {
      this.isDue = true;
      return;
    }
    if (clock.currentSlot < this.nextCatchUpSlot || clock.currentSlot - head.slot > MAX_RESENT_SLOTS) return;
    this.nextCatchUpSlot = clock.currentSlot + SLOTS_BETWEEN_CATCH_UPS;
    const first = Math.max(head.slot - MAX_RESENT_SLOTS, this.history.earliestSlot);
    for (const block of await this.history.rootsByRange(first, head.slot + 1 - first)) {
      // An engine that cannot place the oldest is further behind, and has to sync from its own peers.
      if (closing.aborted || (await this.offer(block)) === false) return;
    }
    this.isDue = true;
  }

  /** Says whether the engine could judge the block's payload, if it has one. */
  private async offer({ root, slot }: SlotAndRoot): Promise<boolean | undefined> {
    const request = slot === GENESIS_SLOT ? undefined : await this.requestOf(root);
    if (request === undefined) return undefined;
    const answer = await this.judge.ask(slot, request);
    return "status" in answer && answer.status !== "SYNCING";
  }

  private async requestOf(root: Hex): Promise<NewPayloadRequest | undefined> {
    const block = await this.history.block(root);
    if (block === undefined) return undefined;
    const envelope = await this.history.envelope(root);
    if (envelope === undefined) return requestOfBlock(block.message);
    return requestOfEnvelope(envelope.message, blobCommitmentsOf(block.message.body));
  }
}
