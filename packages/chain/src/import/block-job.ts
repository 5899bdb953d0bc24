import { decodeSignedBlock, ignore, narrow, type Refusal, type SignedBlock, type Wait, waitFor } from "@cresset/spec";
import type { Source } from "../events.ts";
import { BlockCandidate, type VerificationContext } from "../verification/block-candidate.ts";
import { BLOCK_RULES, BLOCK_RULES_BY_SOURCE, PLACEMENT_RULES } from "../verification/block-rules.ts";
import type { BlockVerifier } from "../verification/block-verifier.ts";
import { proposalKey } from "../verification/memory.ts";
import { applyRules } from "../verification/rule-list.ts";
import type { ImportJob } from "./import-job.ts";
import type { Writer } from "./writer.ts";

export interface BlockPath {
  readonly context: VerificationContext;
  readonly verifier: BlockVerifier;
  readonly writer: Writer;
}

function reviver(path: BlockPath, source: Source, bytes: Uint8Array, firstArrival: number): () => ImportJob {
  return () => new BlockJob(path, decodeSignedBlock(path.context.spec, bytes), source, bytes, firstArrival);
}

export class BlockJob extends BlockCandidate implements ImportJob {
  readonly kind = "block";
  readonly revive: () => ImportJob;
  private readonly arrival: number;
  /** Earlier than `arrival` for a block that has had to wait. */
  private readonly firstArrival: number;

  constructor(
    private readonly path: BlockPath,
    block: SignedBlock,
    source: Source,
    bytes: Uint8Array,
    firstArrival?: number,
  ) {
    super(path.context, block, source, bytes);
    this.arrival = path.context.clock.elapsedIn(this.slot);
    this.firstArrival = firstArrival ?? this.arrival;
    this.revive = reviver(path, source, bytes, this.firstArrival);
  }

  async isKnown(): Promise<boolean> {
    const { forkChoice, store } = this.context;
    if (forkChoice.get(this.root) !== undefined) return true;
    return this.slot < forkChoice.blocks[0].slot && (await store.canonicalRoot(this.slot)) === this.root;
  }

  async check(rulesOf: Source): Promise<Refusal | Wait | undefined> {
    const objection = await applyRules(BLOCK_RULES, BLOCK_RULES_BY_SOURCE[rulesOf], this);
    if (objection?.kind === "ignore" && objection.rule === "block_repeat_proposal") this.announceHeader(false);
    if (objection !== undefined || rulesOf === "sync") return objection;
    // Its twin may have passed while its signature was being checked.
    if (!this.noteProposal() && rulesOf !== "api") return ignore("block_repeat_proposal");
    const proposer = narrow(this.message.proposerIndex);
    this.context.events.emit("checkedBlock", { root: this.root, slot: this.slot, proposer });
    return undefined;
  }

  async complete(): Promise<Refusal | Wait | undefined> {
    const { context, path, slot } = this;
    const verdict = await path.verifier.verify(this, this.arrival);
    if (verdict.kind !== "accept") return verdict;
    this.noteProposal();
    // The rules allow for a clock that is a little fast. Fork choice does not.
    if (context.clock.currentSlot < slot) await context.clock.until(slot, 0, context.closing);
    return path.writer.importBlock(verdict.value, async () =>
      context.forkChoice.currentSlot < slot
        ? waitFor({ kind: "slot", slot })
        : applyRules(BLOCK_RULES, PLACEMENT_RULES, this),
    );
  }

  /** Anyone can make up a parent, but only a validator can sign. One that is new to us may be ahead of our head. */
  async waitingKey(): Promise<string | undefined> {
    const isWorthKeeping = this.hasKnownProposer ? await this.checkSignature() : this.source !== "gossip";
    return isWorthKeeping ? this.root : undefined;
  }

  private announceHeader(isSigned: boolean): void {
    const header = { message: this.header, signature: this.block.signature };
    this.context.events.emit("header", { root: this.root, header, isSigned });
  }

  /** Says whether this is the first block of its slot and proposer. */
  private noteProposal(): boolean {
    const { proposals, blockArrivals } = this.context.memory;
    if (!blockArrivals.has(this.root)) {
      blockArrivals.set(this.root, this.firstArrival);
      this.announceHeader(true);
    }
    const key = proposalKey(this.message);
    if (proposals.has(key)) return false;
    proposals.set(key, this.root);
    return true;
  }
}
