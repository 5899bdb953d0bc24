// Turns what the engine says of a new payload into a verdict, by the rules of optimistic sync.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { EngineError, type ExecutionEngine, type NewPayloadRequest, type PayloadStatus } from "@cresset/execution";
import { type BlockNode, blockValidity, type NodeRef } from "@cresset/fork-choice";
import { accept, ignore, isForkFrom, RecentMap, type Refusal, reject, type Verdict } from "@cresset/spec";
import type { ChainContext } from "../context.ts";
import type { Writer } from "../import/writer.ts";
import { judgeTerminalBlock, wouldMerge } from "./merge-block.ts";

export const ENGINE_OFFLINE = "engine_offline";
const REMEMBERED_PAYLOADS = 256;

export type EngineAnswer = PayloadStatus | Refusal;

export function latestValidHashOf({ latestValidHash }: PayloadStatus): Hex | undefined {
  return latestValidHash && toHex(latestValidHash);
}

export class PayloadJudge {
  /** The hashes of the payloads that the engine has been sent lately. */
  readonly sent = new RecentMap<Hex, true>(REMEMBERED_PAYLOADS);

  constructor(
    private readonly context: ChainContext,
    private readonly writer: Writer,
    private readonly engine: ExecutionEngine | undefined,
    private readonly safeSlots: number,
  ) {}

  /** Changes nothing on our side, so it can run alongside the check of the signatures. */
  async ask(slot: number, request: NewPayloadRequest): Promise<EngineAnswer> {
    const fork = this.context.spec.forkAtSlot(slot);
    if (!isForkFrom(fork, "bellatrix")) throw new RangeError(`${fork} has no payloads`);
    const { clock } = this.context.clock;
    const [blockHash, askedAt] = [toHex(request.executionPayload.blockHash), clock.now()];
    const answer = await this.withEngine((engine) => engine.newPayload(fork, request));
    const isAnswered = "status" in answer;
    if (isAnswered) this.sent.set(blockHash, true);
    this.context.events.emit("engineCall", { slot, blockHash, ms: clock.now() - askedAt, isAnswered });
    return answer;
  }

  /** For a payload with valid signatures that builds on `parent`. A fault among its ancestors is passed to the writer. */
  async judge(
    answer: EngineAnswer,
    slot: number,
    request: NewPayloadRequest,
    parent: NodeRef,
  ): Promise<Verdict<"valid" | "optimistic">> {
    if ("kind" in answer) return answer;
    const { spec, forkChoice, log } = this.context;
    const { blockHash, parentHash } = request.executionPayload;
    if (answer.status === "INVALID") {
      const cause = answer.validationError;
      log.warn({ slot, blockHash: toHex(blockHash), cause }, "The execution client found a payload invalid");
      await this.writer.markInvalidChild(parent, latestValidHashOf(answer));
      // A peer that syncs optimistically can pass on such a payload in good faith.
      return ignore("payload_invalid", cause);
    }
    const node = forkChoice.get(parent.root);
    if (node === undefined) return ignore("state_unknown", `block ${parent.root} was pruned`);
    if (wouldMerge(spec, node, slot)) return this.judgeMerge(answer.status === "VALID", slot, parentHash);
    if (answer.status !== "VALID") return accept("optimistic");
    return (await this.recheckMerge(node)) ?? accept("valid");
  }

  /** Before `node` is called valid: a merge block among its optimistic ancestors still owes its check. */
  async recheckMerge(node: BlockNode): Promise<Refusal | undefined> {
    const { spec } = this.context;
    let oldest = node;
    if (blockValidity(oldest) !== "optimistic") return undefined;
    while (oldest.parent !== undefined && blockValidity(oldest.parent) === "optimistic") oldest = oldest.parent;
    if (oldest.parent === undefined || !wouldMerge(spec, oldest.parent, oldest.slot)) return undefined;
    const { root, slot, parentBlockHash } = oldest;
    const terminal = await this.withEngine((engine) =>
      judgeTerminalBlock(spec, engine, slot, fromHex(parentBlockHash)),
    );
    if (typeof terminal !== "string") return terminal;
    // Engines no longer keep total difficulties, so one that finds the chain valid may never know the block.
    if (terminal !== "invalid") return undefined;
    await this.writer.markInvalid({ root, payloadStatus: "full" }, undefined);
    return ignore("merge_ancestor_invalid", `merge block ${root} does not build on a terminal block`);
  }

  private async judgeMerge(
    isValid: boolean,
    slot: number,
    parentHash: Uint8Array,
  ): Promise<Verdict<"valid" | "optimistic">> {
    const { spec, clock } = this.context;
    const terminal = await this.withEngine((engine) => judgeTerminalBlock(spec, engine, slot, parentHash));
    if (typeof terminal !== "string") return terminal;
    if (terminal === "invalid") return reject("merge_terminal_block", `${toHex(parentHash)} is no terminal block`);
    if (isValid && terminal === "valid") return accept("valid");
    if (slot + this.safeSlots <= clock.currentSlot) return accept("optimistic");
    return ignore("merge_unverified", `an unverified merge block is imported only when ${this.safeSlots} slots old`);
  }

  private async withEngine<Result>(call: (engine: ExecutionEngine) => Promise<Result>): Promise<Result | Refusal> {
    if (this.engine === undefined)
      return ignore("engine_missing", "there is no execution client to verify the payload");
    try {
      return await call(this.engine);
    } catch (error) {
      if (!(error instanceof EngineError)) throw error;
      // It may come back without its latest payloads.
      this.sent.clear();
      return ignore(ENGINE_OFFLINE, error.message);
    }
  }
}
