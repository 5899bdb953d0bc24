import { type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import {
  encodeSignedBlock,
  GENESIS_SLOT,
  type Refusal,
  reject,
  type SignedEnvelope,
  type Wait,
  waitFor,
} from "@cresset/spec";
import { SignatureBatch } from "@cresset/state-transition";
import type { HistoryRecord } from "@cresset/storage";
import type { VerificationContext } from "../verification/block-candidate.ts";
import { historyRecord } from "./engine-payloads.ts";
import { bidOf, checkOldPayload, type OldBlock, proposerSignatureSet } from "./old-blocks.ts";

/** Old blocks whose roots are known to be right, and their payloads, on the way to the history files. */
export class OldBatch {
  private readonly records: HistoryRecord[] = [];
  private readonly signatures = new SignatureBatch();

  constructor(private readonly context: VerificationContext) {}

  addBlock(old: OldBlock): void {
    const { spec, head } = this.context;
    const isGenesis = old.slot === GENESIS_SLOT;
    if (!isGenesis) this.signatures.add("backfill_block_signature", proposerSignatureSet(head().state, old));
    // Nobody signs the genesis block, and clients differ in what they put there.
    const signature = isGenesis ? new Uint8Array(old.block.signature.length) : old.block.signature;
    this.records.push(historyRecord(spec, "block", old, encodeSignedBlock(spec, { ...old.block, signature })));
  }

  /** Takes the payload only if the block's child builds on it, and then waits for one that is not given. */
  addPayload(old: OldBlock, childBuildsOn: Hex | undefined, envelope?: SignedEnvelope): Refusal | Wait | undefined {
    const { spec, head } = this.context;
    const bid = bidOf(old.block);
    // The genesis block never had an envelope.
    if (bid === undefined || toHex(bid.blockHash) !== childBuildsOn || old.slot === GENESIS_SLOT) return undefined;
    if (envelope === undefined) return waitFor({ kind: "payload", root: old.root });
    const sets = checkOldPayload(head().state, old, bid, envelope);
    if ("kind" in sets) return sets;
    for (const set of sets) this.signatures.add("backfill_payload_signature", set);
    const bytes = spec.types.gloas.SignedExecutionPayloadEnvelope.serialize(envelope);
    this.records.push(historyRecord(spec, "payload", old, bytes));
    return undefined;
  }

  /** Verifies the signatures, and gives the records by ascending slot. */
  async finish(verifier: SignatureVerifier): Promise<HistoryRecord[] | Refusal> {
    const brokenRule = await this.signatures.firstBrokenRule(verifier);
    if (brokenRule !== undefined) return reject(brokenRule);
    return this.context.payloads.slim(this.records.toSorted((left, right) => left.slot - right.slot));
  }
}
