import { fromHex, type Hex, toHex } from "@cresset/crypto";
import {
  EngineError,
  type ExecutionEngine,
  type ForkchoiceState,
  type NewPayloadRequest,
  requestOfBlock,
  requestOfEnvelope,
} from "@cresset/execution";
import { type BlockNode, executionHashOf, type ForkChoice, type NodeRef, ZERO_HASH } from "@cresset/fork-choice";
import { blobCommitmentsOf, isForkFrom } from "@cresset/spec";
import type { ChainContext } from "./context.ts";
import type { ChainHead } from "./events.ts";
import type { History } from "./history/history.ts";
import type { Writer } from "./import/writer.ts";
import { latestValidHashOf, type PayloadJudge } from "./verification/payload-judge.ts";

/** The justified block stands in for the safe one. Under Gloas a checkpoint does not include its block's payload. */
export function forkchoiceStateOf(forkChoice: ForkChoice, head: NodeRef): ForkchoiceState {
  const hashOf = (root: Hex, payloadStatus: NodeRef["payloadStatus"]): Uint8Array =>
    fromHex(executionHashOf(forkChoice.require(root), payloadStatus));
  return {
    headBlockHash: hashOf(head.root, head.payloadStatus),
    safeBlockHash: hashOf(forkChoice.justified.root, "empty"),
    finalizedBlockHash: hashOf(forkChoice.finalized.root, "empty"),
  };
}

/** Keeps the engine on our head, and brings back what it says of that head. No import waits for this. */
export class EngineDriver {
  private isRunning = false;
  private isDue = false;
  /** The last state that the engine found valid. */
  private confirmed = "";

  constructor(
    private readonly context: ChainContext,
    private readonly writer: Writer,
    private readonly judge: PayloadJudge,
    private readonly history: History,
    private readonly engine: ExecutionEngine,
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
      if (!(error instanceof EngineError)) throw error;
      this.confirmed = "";
      this.judge.sent.clear();
      this.context.log.debug({ error: error.message }, "The execution client was not told of the head");
    } finally {
      this.isRunning = false;
    }
  }

  private async send(head: ChainHead): Promise<void> {
    const { spec, forkChoice } = this.context;
    const fork = spec.forkAtSlot(head.slot);
    const headHash = executionHashOf(head.node, head.payloadStatus);
    if (!isForkFrom(fork, "bellatrix") || headHash === ZERO_HASH || forkChoice.get(head.root) === undefined) return;
    const state = forkchoiceStateOf(forkChoice, head);
    const summary = Object.values(state).map(toHex).join();
    if (summary === this.confirmed && !head.optimistic && this.engine.status === "online") return;

    const result = await this.engine.forkchoiceUpdated(fork, state);
    this.confirmed = result.status === "VALID" ? summary : "";
    if (result.status === "INVALID") {
      await this.writer.markInvalid(head, latestValidHashOf(result));
    } else if (result.status !== "VALID") {
      if (!this.judge.sent.has(headHash)) await this.resend(head.node, headHash);
    } else if (head.optimistic && (await this.judge.recheckMerge(head.node)) === undefined) {
      await this.writer.markValid(head);
    }
  }

  /** An engine that was restarted, or that we have just met, may lack nothing but the head's payload. */
  private async resend(head: BlockNode, hash: Hex): Promise<void> {
    let node: BlockNode | undefined = head;
    while (node !== undefined && node.blockHash !== hash) node = node.parent;
    const request = node && (await this.requestOf(node.root));
    if (node === undefined || request === undefined) return;
    const answer = await this.judge.ask(node.slot, request);
    if ("status" in answer && answer.status !== "SYNCING" && this.judge.sent.has(hash)) this.isDue = true;
  }

  private async requestOf(root: Hex): Promise<NewPayloadRequest | undefined> {
    const block = await this.history.block(root);
    if (block === undefined) return undefined;
    const envelope = await this.history.envelope(root);
    if (envelope === undefined) return requestOfBlock(block.message);
    return requestOfEnvelope(envelope.message, blobCommitmentsOf(block.message.body));
  }
}
