// Holds each duty against the head's chain, and finds the cause where it fell short.
import type { Chain, Duty } from "@cresset/chain";
import { slotDeadlines } from "@cresset/spec";
import type { Journal } from "../journal.ts";
import type { BlockContents, IncludedVote } from "./block-contents.ts";
import { type Cause, causeOfLoss, causeOfOldHead, causeOfOrphan, causeOfSilence, type Evidence } from "./causes.ts";
import type { DutyResult } from "./results.ts";
import type { Sightings } from "./sightings.ts";
import type { WatchList } from "./watch-list.ts";

export interface Inclusion {
  readonly block: Pick<BlockContents, "root" | "slot">;
  readonly vote: IncludedVote;
}

export class Judge {
  constructor(
    private readonly chain: Chain,
    private readonly journal: Journal,
    private readonly sightings: Sightings,
    private readonly list: WatchList,
  ) {}

  isCanonical({ root, slot }: Inclusion["block"]): boolean {
    return this.journal.get(slot)?.canonical?.root === root;
  }

  /** Without a canonical inclusion, it is missed. */
  vote(slot: number, validator: number, inclusions: readonly Inclusion[]): DutyResult {
    const first = inclusions
      .filter(({ block }) => this.isCanonical(block))
      .sort((left, right) => left.block.slot - right.block.slot)
      .at(0);
    const wasOrphaned = inclusions.some(
      ({ block }) => !this.isCanonical(block) && block.slot <= (first?.block.slot ?? Infinity),
    );
    const evidence = this.evidence("attestation", slot, validator, wasOrphaned);
    const subject = { duty: "attestation", slot, validator } as const;
    const next = this.journal.nextBlock(slot);
    const ofLoss = (): Cause => causeOfLoss(evidence, evidence.deadlines.aggregate, true);

    if (first === undefined) {
      const { seenAt, isAggregated, root } = evidence.sighting;
      if (seenAt === undefined && !isAggregated && !wasOrphaned)
        return { ...subject, result: "missed", cause: causeOfSilence(evidence, true) };
      const lastSlot = this.chain.spec.startSlot(this.chain.spec.epochAt(slot) + 2) - 1;
      const hadBlock = wasOrphaned || (next !== undefined && next.slot <= lastSlot);
      // A vote for the wrong target, or one that no aggregator shared, is often worth no place in a block.
      const ofHead = root === undefined ? undefined : this.causeOfWrongHead(evidence, slot, root);
      return { ...subject, result: "missed", cause: ofHead ?? (hadBlock ? ofLoss() : "no_block") };
    }
    const ofHead =
      this.causeOfWrongHead(evidence, slot, first.vote.head) ?? this.causeOfWrongPayload(evidence, first.vote);
    if (ofHead === undefined && first.block.slot === slot + 1) return { ...subject, result: "done" };
    const wasFirstChance = next?.slot === first.block.slot && this.journal.get(slot + 1)?.blocks.length === 0;
    const ofDelay = (): Cause => (wasFirstChance ? "no_block" : next?.slot === first.block.slot ? "reorg" : ofLoss());
    return { ...subject, result: "late", cause: ofHead ?? ofDelay() };
  }

  proposal(slot: number, validator: number): DutyResult {
    const record = this.journal.get(slot);
    const subject = { duty: "proposal", slot, validator } as const;
    if (record?.canonical?.proposer === validator) return { ...subject, result: "done" };
    const orphan = record?.blocks.find(({ proposer }) => proposer === validator);
    const evidence = this.evidence("proposal", slot, validator, orphan !== undefined);
    if (orphan !== undefined) return { ...subject, result: "missed", cause: causeOfOrphan(evidence, orphan.timing) };
    // One that was broadcast and never imported was signed, whatever was wrong with it.
    const cause = causeOfSilence(evidence, true);
    return {
      ...subject,
      result: "missed",
      cause: evidence.sighting.peers !== undefined && cause.startsWith("never") ? "unknown" : cause,
    };
  }

  /** For a canonical block that has a child. */
  payload(slot: number, validator: number): DutyResult {
    const subject = { duty: "payload", slot, validator } as const;
    if (this.journal.nextBlock(slot)?.block.buildsOnFull) return { ...subject, result: "done" };
    const evidence = this.evidence("proposal", slot, validator, false);
    const timing = this.journal.get(slot)?.canonical?.payloadTiming;
    if (timing === undefined) return { ...subject, result: "missed", cause: causeOfSilence(evidence, false) };
    return {
      ...subject,
      result: "missed",
      cause: timing.seenAt > evidence.deadlines.payload ? "signed_late" : "reorg",
    };
  }

  /** For a message of `slot`, which only the block of the next can take. */
  message(duty: "sync_message" | "payload_vote", slot: number, validator: number, isIncluded: boolean): DutyResult {
    if (isIncluded) return { duty, slot, validator, result: "done" };
    const evidence = this.evidence(duty, slot, validator, false);
    const { sighting, deadlines } = evidence;
    const isSync = duty === "sync_message";
    const ofHead = sighting.root === undefined ? undefined : this.causeOfWrongHead(evidence, slot, sighting.root);
    const isSeen = sighting.seenAt !== undefined || sighting.isAggregated;
    const due = isSync ? deadlines.contribution : this.chain.spec.config.SLOT_DURATION_MS;
    const cause = isSeen ? (ofHead ?? causeOfLoss(evidence, due, isSync)) : causeOfSilence(evidence, !isSync);
    return { duty, slot, validator, result: "missed", cause };
  }

  private evidence(duty: Duty, slot: number, validator: number, wasOrphaned: boolean): Evidence {
    const { spec } = this.chain;
    const record = this.journal.get(slot);
    return {
      ...this.sightings.of(duty, slot, validator),
      deadlines: slotDeadlines(spec, spec.forkAtSlot(slot)),
      conditions: { ...record?.conditions, hasEngineFailed: record?.hasEngineFailed },
      isAttached: this.list.all.get(validator)?.isAttached ?? false,
      wasOrphaned,
    };
  }

  /** Nothing if `root` is the block that the chain had at `slot`. */
  private causeOfWrongHead(evidence: Evidence, slot: number, root: string): Cause | undefined {
    const right = this.journal.latestBlock(slot);
    if (right === undefined || right.block.root === root) return undefined;
    const voted = this.slotOfBlock(root, slot);
    if (voted === undefined) return "unknown";
    if (this.journal.get(voted)?.canonical?.root !== root) return "reorg";
    return causeOfOldHead(evidence, right.block.timing, this.dueFor(evidence, slot, right.slot));
  }

  /** Under Gloas a vote for an earlier slot's block also says whether its payload is there. */
  private causeOfWrongPayload(evidence: Evidence, { slot, index }: IncludedVote): Cause | undefined {
    const { spec } = this.chain;
    const voted = this.journal.latestBlock(slot);
    if (voted === undefined || voted.slot === slot || voted.slot === 0 || !spec.traitsAt(voted.slot).hasSeparatePayload)
      return undefined;
    const isFull = this.journal.nextBlock(slot)?.block.buildsOnFull;
    if (isFull === undefined || isFull === (index === 1)) return undefined;
    return isFull
      ? causeOfOldHead(evidence, voted.block.payloadTiming, this.dueFor(evidence, slot, voted.slot))
      : "reorg";
  }

  /** The deadline for votes in `slot`, counted from the start of `blockSlot`. */
  private dueFor({ deadlines }: Evidence, slot: number, blockSlot: number): number {
    return deadlines.attestation + (slot - blockSlot) * this.chain.spec.config.SLOT_DURATION_MS;
  }

  private slotOfBlock(root: string, latest: number): number | undefined {
    for (let slot = latest; slot >= Math.max(0, latest - this.chain.spec.startSlot(2)); slot--) {
      if (this.journal.get(slot)?.blocks.some((block) => block.root === root)) return slot;
    }
    return undefined;
  }
}
