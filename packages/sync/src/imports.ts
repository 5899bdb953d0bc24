// Hands what was downloaded to the chain, and turns its verdicts into outcomes for the cores.
import { toHex } from "@cresset/crypto";
import type { PeerId } from "@cresset/p2p";
import { ignore, type Refusal, type Verdict } from "@cresset/spec";
import type { Logger } from "pino";
import type { Batch, BatchEntry, Downloads } from "./downloads.ts";
import type { LookupOutcome, Wanted } from "./lookups.ts";
import type { SyncChain, SyncNetwork } from "./ports.ts";
import type { BatchOutcome } from "./range-sync.ts";

export interface ImportParts {
  readonly chain: SyncChain;
  readonly network: SyncNetwork;
  readonly downloads: Downloads;
  readonly logger: Logger;
  /** Once this aborts, nothing more is handed to the chain. */
  readonly signal: AbortSignal;
}

const STOPPING = ignore("sync_stopping");

export async function importBatch(parts: ImportParts, peer: PeerId, batch: Batch): Promise<BatchOutcome> {
  const { chain, signal } = parts;
  let newBlocks = 0;
  for (const entry of batch) {
    if (!chain.hasBlock(entry.root)) {
      if (!chain.hasBlock(toHex(entry.block.message.parentRoot))) return { kind: "unlinked" };
      const verdict = await importBlock(parts, peer, entry);
      // Gossip, or a payload's arrival, may have brought the block in first.
      if (!chain.hasBlock(entry.root)) return outcomeOf(parts, peer, entry, verdict);
      newBlocks++;
      parts.network.reportUsefulBlocks(peer, 1);
    }
    if (entry.envelope !== undefined && chain.lacksPayload(entry.root) && !signal.aborted) {
      const verdict = await chain.importEnvelope(entry.envelope);
      if (verdict.kind === "reject") return outcomeOf(parts, peer, entry, verdict);
    }
  }
  return { kind: "imported", newBlocks };
}

/** A parent's payload may be missing: the parent came before this batch, or the answer by range was partial. */
async function importBlock(parts: ImportParts, peer: PeerId, { block }: BatchEntry): Promise<Verdict<unknown>> {
  const { chain, downloads, signal } = parts;
  const verdict = signal.aborted ? STOPPING : await chain.importBlock(block);
  if (verdict.kind !== "wait" || verdict.until.kind !== "payload") return verdict;
  const envelope = await downloads.envelope(peer, verdict.until.root);
  if (envelope === undefined) return verdict;
  const payloadVerdict = signal.aborted ? STOPPING : await chain.importEnvelope(envelope);
  if (chain.lacksPayload(verdict.until.root)) return payloadVerdict;
  return signal.aborted ? STOPPING : chain.importBlock(block);
}

function outcomeOf({ logger }: ImportParts, peer: PeerId, entry: BatchEntry, verdict: Verdict<unknown>): BatchOutcome {
  if (verdict.kind === "reject") {
    logRejection(logger, peer, entry.root, verdict);
    return { kind: "faulty", rule: verdict.rule, severity: "major" };
  }
  if (verdict.kind === "wait" && verdict.until.kind === "payload") {
    return { kind: "faulty", rule: "range_misses_payload", severity: "minor" };
  }
  logger.debug({ peer, slot: entry.slot, verdict: verdict.kind === "accept" ? undefined : verdict }, "Sync must wait");
  return { kind: "deferred" };
}

export async function lookUp(parts: ImportParts, peer: PeerId, { kind, root }: Wanted): Promise<LookupOutcome> {
  const { chain, downloads, network, logger, signal } = parts;
  const block = kind === "block" ? await downloads.block(peer, root) : undefined;
  const envelope = kind === "payload" ? await downloads.envelope(peer, root) : undefined;
  if (signal.aborted) return { kind: "missed" };
  const verdict = block ? await chain.importBlock(block) : envelope && (await chain.importEnvelope(envelope));
  if (verdict === undefined) return { kind: "missed" };
  if (verdict.kind === "reject") {
    logRejection(logger, peer, root, verdict);
    network.reportFault(peer, verdict.rule, "major");
    // A root covers no signature, so another peer may have a sound copy.
    return { kind: "missed" };
  }
  if (verdict.kind === "accept") network.reportUsefulBlocks(peer, 1);
  if (verdict.kind === "wait" && verdict.until.kind !== "slot") return { kind: "needs", wanted: verdict.until };
  return { kind: "settled" };
}

function logRejection(logger: Logger, peer: PeerId, root: string, { rule, detail }: Refusal): void {
  logger.warn({ peer, root, rule, detail }, "A peer served an invalid block or payload");
}
