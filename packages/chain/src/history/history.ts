import type { Hex } from "@cresset/crypto";
import { ancestorAt, type BlockNode, blockValidity } from "@cresset/fork-choice";
import { decodeSignedBlock, GENESIS_SLOT, type SignedBlock, type SignedEnvelope } from "@cresset/spec";
import type { Part, SlotAndRoot, StoredBytes } from "@cresset/storage";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { PAYLOADS_PER_CALL } from "./engine-payloads.ts";
import type { Gap } from "./gaps.ts";
import { type Outline, readOutline } from "./outline.ts";

export interface StoredMessage extends SlotAndRoot {
  /** The SSZ of the signed block or envelope. */
  readonly bytes: Uint8Array;
}

/** Blocks and payloads, final or not. "Canonical" means in the chain of the current head. */
export class History {
  constructor(
    private readonly context: ChainContext,
    private readonly head: () => ChainHead,
    /** Newest first. */
    private readonly gaps: () => readonly Gap[],
  ) {}

  /** From this slot on we hold every block, and every payload that the chain built on. */
  get earliestSlot(): number {
    return this.gaps().at(0)?.end ?? GENESIS_SLOT;
  }

  /** Like the readers below, it throws `DamagedDataError` or `PayloadUnavailable`. */
  blockBytes(root: Hex): Promise<Uint8Array | undefined> {
    return this.whole("block", root);
  }

  /** Nothing if we do not hold the block. */
  slotOf(root: Hex): Promise<number | undefined> {
    return this.context.store.slotOfBlock(root);
  }

  /** It needs no engine. */
  outline(root: Hex): Promise<Outline | undefined> {
    return readOutline(this.context, root);
  }

  hasEnvelope(blockRoot: Hex): Promise<boolean> {
    return this.context.store.hasPayload(blockRoot);
  }

  async block(root: Hex): Promise<SignedBlock | undefined> {
    const bytes = await this.blockBytes(root);
    return bytes && decodeSignedBlock(this.context.spec, bytes);
  }

  /** Finalization drops a payload that the chain did not build on. */
  envelopeBytes(blockRoot: Hex): Promise<Uint8Array | undefined> {
    return this.whole("payload", blockRoot);
  }

  async envelope(blockRoot: Hex): Promise<SignedEnvelope | undefined> {
    const bytes = await this.envelopeBytes(blockRoot);
    return bytes && this.context.spec.types.gloas.SignedExecutionPayloadEnvelope.deserialize(bytes);
  }

  /** The latest canonical block at or before `slot`. Nothing if a gap in our history may hide a later one. */
  async latestCanonicalBlock(slot: number): Promise<SlotAndRoot | undefined> {
    const node = ancestorAt(this.head().node, slot);
    if (node.slot <= slot) return { root: node.root, slot: node.slot };
    const isInGap = this.gaps().some(({ floor, end }) => floor < slot && slot < end);
    const block = slot < 0 ? undefined : await this.context.store.latestCanonicalBlock(slot);
    return isInGap && block?.slot !== slot ? undefined : block;
  }

  /** Nothing for an empty slot. */
  async canonicalRoot(slot: number): Promise<Hex | undefined> {
    const block = await this.latestCanonicalBlock(slot);
    return block?.slot === slot ? block.root : undefined;
  }

  async isCanonical({ root, slot }: SlotAndRoot): Promise<boolean> {
    return (await this.canonicalRoot(slot)) === root;
  }

  /** The anchor counts as finalized. */
  async isFinalized(block: SlotAndRoot): Promise<boolean> {
    const { forkChoice } = this.context;
    return block.slot <= forkChoice.require(forkChoice.finalized.root).slot && this.isCanonical(block);
  }

  /** Of a block that we hold. Those that have left fork choice are as good as the payloads under its oldest block. */
  isOptimistic(root: Hex): boolean {
    const { forkChoice, anchor } = this.context;
    const node = forkChoice.get(root);
    if (node !== undefined) return blockValidity(node) !== "valid";
    return root !== anchor.root && forkChoice.blocks[0].ancestry !== "valid";
  }

  /** The canonical blocks of `count` slots from `startSlot` on, oldest first, read a few at a time. */
  blocksByRange(startSlot: number, count: number): AsyncGenerator<StoredMessage> {
    return this.stream(startSlot, count, "block");
  }

  /** The same for the Gloas payloads that are part of the canonical chain. */
  envelopesByRange(startSlot: number, count: number): AsyncGenerator<StoredMessage> {
    return this.stream(startSlot, count, "payload");
  }

  /** The canonical blocks of `count` slots from `fromSlot` on. `onlyFull` drops recent ones without a payload. */
  async rootsByRange(fromSlot: number, count: number, onlyFull = false): Promise<SlotAndRoot[]> {
    const { store, forkChoice } = this.context;
    const toSlot = fromSlot + count;
    // Taken in one go, so that the answer is one chain even if the head moves while it is sent.
    const finalizedBefore = Math.min(toSlot, forkChoice.blocks[0].slot);
    const recent = this.recentChain(fromSlot, toSlot, onlyFull);
    const finalized = fromSlot < finalizedBefore ? await store.canonicalBlocks(fromSlot, finalizedBefore) : [];
    return [...finalized, ...recent];
  }

  private async whole(part: Part, root: Hex): Promise<Uint8Array | undefined> {
    const { store, payloads } = this.context;
    const stored = await store[part](root);
    if (!stored?.isSlim) return stored?.bytes;
    return (await payloads.whole(part, [{ ...stored, slot: (await store.slotOfBlock(root)) ?? 0 }]))[0];
  }

  /** Slim messages are filled several at a time. */
  private async *stream(startSlot: number, count: number, part: Part): AsyncGenerator<StoredMessage> {
    const { store, payloads } = this.context;
    const waiting: (SlotAndRoot & StoredBytes)[] = [];
    async function* filled(): AsyncGenerator<StoredMessage> {
      const messages = waiting.splice(0);
      const whole = await payloads.whole(part, messages);
      for (const [position, { root, slot }] of messages.entries()) yield { root, slot, bytes: whole[position] };
    }
    for (const { root, slot } of await this.rootsByRange(startSlot, count, part === "payload")) {
      const stored = await store[part](root);
      if (stored === undefined && part === "block") break;
      if (stored !== undefined) waiting.push({ root, slot, ...stored });
      if (!stored?.isSlim || waiting.length === PAYLOADS_PER_CALL) yield* filled();
    }
    yield* filled();
  }

  private recentChain(fromSlot: number, toSlot: number, onlyFull: boolean): BlockNode[] {
    const head = this.head();
    const chain: BlockNode[] = [];
    let isFull = head.payloadStatus === "full";
    for (let node: BlockNode | undefined = head.node; node !== undefined && node.slot >= fromSlot; node = node.parent) {
      if (node.slot < toSlot && (isFull || !onlyFull)) chain.push(node);
      isFull = node.buildsOnFull;
    }
    return chain.reverse();
  }
}
