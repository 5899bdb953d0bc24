import type { Hex } from "@cresset/crypto";
import { type BlockNode, hasUsablePayload } from "@cresset/fork-choice";
import { RecentMap, type Value } from "@cresset/spec";
import type { History } from "../history/history.ts";

/** Bids build on the head's payload or on the one before. */
const MAX_PAYLOADS = 4;

/** What the rules for bids need of the payload that one builds on. */
export interface ParentPayload {
  /** Of its block. */
  readonly root: Hex;
  readonly gasLimit: bigint;
  readonly builderExits: readonly Value<"BuilderExitRequest">[];
}

/** Reads a stored payload once for all the bids on it. */
export class ParentPayloads {
  private readonly payloads = new RecentMap<Hex, Promise<ParentPayload | undefined>>(MAX_PAYLOADS);

  constructor(private readonly history: History) {}

  /** The payload with `hash`, if we hold it and it is that of `parent` or the one that `parent` builds on. */
  async find(parent: BlockNode, hash: Hex): Promise<ParentPayload | undefined> {
    if (hash !== parent.blockHash && hash !== parent.parentBlockHash) return undefined;
    let block: BlockNode | undefined = parent;
    while (block !== undefined && block.blockHash !== hash) block = block.parent;
    if (block === undefined || !hasUsablePayload(block)) return undefined;
    const reading = this.payloads.get(block.root) ?? this.read(block);
    this.payloads.set(block.root, reading);
    let payload: ParentPayload | undefined;
    try {
      payload = await reading;
      return payload;
    } finally {
      if (payload === undefined) this.payloads.delete(block.root);
    }
  }

  private async read({ root, hasSeparatePayload }: BlockNode): Promise<ParentPayload | undefined> {
    if (hasSeparatePayload) {
      const envelope = (await this.history.envelope(root))?.message;
      if (envelope === undefined) return undefined;
      return { root, gasLimit: envelope.payload.gasLimit, builderExits: envelope.executionRequests.builderExits };
    }
    const body = (await this.history.block(root))?.message.body;
    if (body === undefined || !("executionPayload" in body)) return undefined;
    return { root, gasLimit: body.executionPayload.gasLimit, builderExits: [] };
  }
}
