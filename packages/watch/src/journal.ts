// What happened in each recent slot, and when. All times are in milliseconds into the slot that they are noted under.
import type { Chain, ChainEventMap } from "@cresset/chain";
import type { Hex } from "@cresset/crypto";
import type { BlockNode } from "@cresset/fork-choice";
import { blobCommitmentsOf, type Cancel, RecentMap, slotDeadlines } from "@cresset/spec";

/** 13 hours on mainnet, in about 3 MB. A duty from before that is not judged. */
export const JOURNAL_SLOTS = 4096;
const BLOCKS_PER_SLOT = 8;
const ENGINE_CALLS_KEPT = 256;

export interface Timing {
  readonly seenAt: number;
  /** When its parent and its columns were there too. */
  readonly readyAt: number;
  readonly importedAt: number;
  readonly engineMs: number;
}

export interface BlockRecord {
  readonly root: Hex;
  readonly proposer: number;
  /** Under Gloas, whether it builds on its parent's payload. */
  readonly buildsOnFull: boolean;
  /** These are absent for a block that an earlier run imported. */
  graffiti?: Uint8Array;
  blobs?: number;
  timing?: Timing;
  payloadTiming?: Timing;
}

/** How the node stood when the slot's votes were due. */
export interface Conditions {
  readonly isSyncing: boolean;
  readonly isEngineUnready: boolean;
  readonly clockErrorMs?: number;
}

export interface SlotRecord {
  readonly blocks: BlockRecord[];
  canonical?: BlockRecord;
  conditions?: Conditions;
  /** A call about one of its payloads got no answer. */
  hasEngineFailed?: boolean;
}

export interface Surroundings {
  isSyncing(): boolean;
  clockErrorMs(): number | undefined;
}

export class Journal {
  private readonly slots = new Map<number, SlotRecord>();
  private readonly engineTimes = new RecentMap<Hex, number>(ENGINE_CALLS_KEPT);
  private readonly cancels: Cancel[];
  private markedUpTo = -1;

  constructor(
    private readonly chain: Chain,
    private readonly surroundings: Surroundings,
  ) {
    const { events, clock, spec } = chain;
    const deadlines = new Set(spec.schedule.map(({ name }) => slotDeadlines(spec, name).attestation));
    this.cancels = [
      events.on("block", (event) => this.noteBlock(event)),
      events.on("payload", (event) => this.notePayload(event)),
      events.on("engineCall", (event) => this.noteEngineCall(event)),
      events.on("head", ({ head }) => this.markChainOf(head.node)),
      ...[...deadlines].map((deadline) => clock.everySlot((slot) => this.noteConditions(slot, deadline), deadline)),
    ];
    this.markChainOf(chain.head.node);
  }

  get oldestSlot(): number {
    return this.chain.clock.currentSlot - JOURNAL_SLOTS;
  }

  get(slot: number): Readonly<SlotRecord> | undefined {
    return this.slots.get(slot);
  }

  /** The slot of the head chain's latest block up to `slot`, with that block. */
  latestBlock(slot: number): { slot: number; block: BlockRecord } | undefined {
    for (let at = Math.min(slot, this.markedUpTo); at >= Math.max(0, this.oldestSlot); at--) {
      const block = this.slots.get(at)?.canonical;
      if (block !== undefined) return { slot: at, block };
    }
    return undefined;
  }

  /** The same for the first block after `slot`. */
  nextBlock(slot: number): { slot: number; block: BlockRecord } | undefined {
    for (let at = slot + 1; at <= this.markedUpTo; at++) {
      const block = this.slots.get(at)?.canonical;
      if (block !== undefined) return { slot: at, block };
    }
    return undefined;
  }

  close(): void {
    for (const cancel of this.cancels) cancel();
  }

  /** What is too old gets a record that is not kept. */
  private obtain(slot: number): SlotRecord {
    const record = this.slots.get(slot) ?? { blocks: [] };
    if (slot >= this.oldestSlot) this.slots.set(slot, record);
    return record;
  }

  private recordOf({ slot, root, proposerIndex, buildsOnFull }: BlockNode): BlockRecord {
    const { blocks } = this.obtain(slot);
    const known = blocks.find((block) => block.root === root);
    const record = known ?? { root, proposer: proposerIndex, buildsOnFull };
    if (known === undefined && blocks.length < BLOCKS_PER_SLOT) blocks.push(record);
    return record;
  }

  private timingOf({ slot, blockHash }: BlockNode, seenAt: number, readyAt: number): Timing {
    return {
      seenAt,
      readyAt,
      importedAt: this.chain.clock.elapsedIn(slot),
      engineMs: this.engineTimes.get(blockHash) ?? 0,
    };
  }

  private noteBlock({ root, block, readyAt }: ChainEventMap["block"]): void {
    const node = this.chain.forkChoice.get(root);
    if (node === undefined) return;
    const record = this.recordOf(node);
    const { body } = block.message;
    record.graffiti = new Uint8Array(body.graffiti);
    record.blobs = blobCommitmentsOf(body).length;
    record.timing = this.timingOf(node, this.chain.blockArrival(root) ?? readyAt, readyAt);
  }

  private notePayload({ root }: ChainEventMap["payload"]): void {
    const [node, seenAt] = [this.chain.forkChoice.get(root), this.chain.payloadArrival(root)];
    if (node !== undefined && seenAt !== undefined)
      this.recordOf(node).payloadTiming = this.timingOf(node, seenAt, seenAt);
  }

  private noteEngineCall({ slot, blockHash, ms, isAnswered }: ChainEventMap["engineCall"]): void {
    this.engineTimes.set(blockHash, Math.max(ms, this.engineTimes.get(blockHash) ?? 0));
    if (!isAnswered) this.obtain(slot).hasEngineFailed = true;
  }

  private noteConditions(slot: number, deadline: number): void {
    const { spec, head, engine } = this.chain;
    if (slotDeadlines(spec, spec.forkAtSlot(slot)).attestation !== deadline) return;
    this.obtain(slot).conditions = {
      isSyncing: this.surroundings.isSyncing(),
      isEngineUnready: head.optimistic || engine?.status === "offline",
      clockErrorMs: this.surroundings.clockErrorMs(),
    };
    const { oldestSlot } = this;
    for (const each of this.slots.keys()) if (each < oldestSlot) this.slots.delete(each);
  }

  private markChainOf(head: BlockNode): void {
    const { oldestSlot } = this;
    let above = Math.max(this.markedUpTo, head.slot);
    this.markedUpTo = head.slot;
    for (let node: BlockNode | undefined = head; node !== undefined; node = node.parent) {
      for (let slot = above; slot > Math.max(node.slot, oldestSlot); slot--) this.obtain(slot).canonical = undefined;
      const record = this.obtain(node.slot);
      if (node.slot < oldestSlot || record.canonical?.root === node.root) return;
      record.canonical = this.recordOf(node);
      above = node.slot - 1;
    }
  }
}
