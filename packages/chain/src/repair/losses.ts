import { setTimeout as sleep } from "node:timers/promises";
import { type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import {
  accept,
  blockRootOf,
  type Cancel,
  ignore,
  narrow,
  type SignedBlock,
  type SignedEnvelope,
  type Verdict,
} from "@cresset/spec";
import { isDamagedItem, type Loss } from "@cresset/storage";
import { isWithinRetention, kindAt } from "../availability/claim.ts";
import type { Custody } from "../custody/custody.ts";
import type { HistoryFiller } from "../history/history-filler.ts";
import { OldBatch } from "../history/old-batch.ts";
import { bidOf } from "../history/old-blocks.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";

/** A peer usually answers within a second. */
const PATIENCE = { attempts: 50, pauseMs: 100 };

/** Damaged blocks, payloads and sidecars: what is to be fetched again, and the way back in for the first two. */
export class Losses {
  private canFetch: (() => boolean) | undefined;

  constructor(
    private readonly context: VerificationContext,
    private readonly filler: HistoryFiller,
    private readonly custody: Custody,
    private readonly verifier: SignatureVerifier,
  ) {}

  get count(): number {
    return this.context.store.damage.lossCount;
  }

  has(loss: Loss): boolean {
    return this.context.store.damage.isLost(loss);
  }

  /** For whoever fetches them. `canFetch` says whether there is a peer to ask. */
  attend(onLoss: () => void, canFetch: () => boolean): Cancel {
    this.canFetch = canFetch;
    return this.context.store.damage.onFinding(onLoss);
  }

  /** The newest `limit` of those that `isDue` lets through. What is no longer of use is given up on the way. */
  async wanted(limit: number, isDue: (loss: Loss) => boolean = () => true): Promise<Loss[]> {
    const { store } = this.context;
    const wanted: Loss[] = [];
    for (const loss of store.damage.listLosses().filter(isDue).slice(0, limit)) {
      if (await this.isOfUse(loss)) wanted.push(loss);
      else if (loss.index === undefined) store.damage.forget(loss);
      else await store.sidecars.forget(loss.root, loss.index);
    }
    return wanted;
  }

  /** Takes those of a peer's blocks and payloads that we have lost. A payload needs its block beside it. */
  restore(blocks: readonly SignedBlock[], envelopes: readonly SignedEnvelope[]): Promise<Verdict<undefined>> {
    const { spec, store } = this.context;
    const byRoot = new Map(envelopes.map((envelope) => [toHex(envelope.message.beaconBlockRoot), envelope]));
    const isLost = async (kind: "block" | "payload", root: Hex): Promise<boolean> =>
      store.damage.isLost({ kind, root }) && (await store.history.index.of(root)) !== undefined;
    return this.filler.turns.run(async () => {
      const batch = new OldBatch(this.context);
      for (const block of blocks) {
        const old = { block, root: toHex(blockRootOf(spec, block.message)), slot: narrow(block.message.slot) };
        if (await isLost("block", old.root)) batch.addBlock(old);
        const bid = (await isLost("payload", old.root)) ? bidOf(block) : undefined;
        const objection = bid && batch.addPayload(old, toHex(bid.blockHash), byRoot.get(old.root));
        if (objection?.kind === "reject") return objection;
      }
      const records = await batch.finish(this.verifier);
      if ("kind" in records) return records;
      if (records.length === 0) return ignore("repair_not_wanted");
      await store.history.write(records);
      return accept(undefined);
    });
  }

  /** For a caller of the API, who would rather wait a moment than be told to try again. */
  async patiently<Result>(read: () => Promise<Result>): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await read();
      } catch (error) {
        const mayCome = isDamagedItem(error) && this.canFetch?.() && !this.context.closing.aborted;
        if (!mayCome || attempt === PATIENCE.attempts) throw error;
        await sleep(PATIENCE.pauseMs);
      }
    }
  }

  private async isOfUse({ root, slot, index }: Loss): Promise<boolean> {
    const { spec, store, clock, retention } = this.context;
    if (index === undefined) return (await store.history.index.of(root)) !== undefined;
    const isOurs = kindAt(spec, slot) === "blob" || this.custody.columns.includes(index);
    const isKept = retention.sidecars || isWithinRetention(clock, slot);
    return isOurs && isKept && (await store.slotOfBlock(root)) !== undefined;
  }
}
