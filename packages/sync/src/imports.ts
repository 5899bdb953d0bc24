// Hands what was downloaded to the chain, and turns its verdicts into outcomes for the cores.
import { type BlobClaim, claimOf } from "@cresset/chain";
import { type Hex, toHex } from "@cresset/crypto";
import type { PeerId } from "@cresset/p2p";
import { ignore, type Refusal, type SlotClock, sleepUntil, type Verdict } from "@cresset/spec";
import type { Logger } from "pino";
import type { DataSupply } from "./data-supply.ts";
import type { Batch, BatchEntry, Downloads } from "./downloads.ts";
import type { LookupOutcome, Wanted } from "./lookups.ts";
import type { SyncChain, SyncNetwork } from "./ports.ts";
import type { BatchOutcome } from "./range-turn.ts";
import type { Delivery } from "./sidecar-downloads.ts";

export interface ImportParts {
  readonly chain: SyncChain;
  readonly network: SyncNetwork;
  readonly downloads: Downloads;
  readonly supply: DataSupply;
  readonly slotClock: SlotClock;
  readonly logger: Logger;
  /** Once this aborts, nothing more is handed to the chain. */
  readonly signal: AbortSignal;
  /** No peer would give these columns or blobs. */
  onShortage(claim: BlobClaim, indices: readonly number[]): void;
}

/** A batch, with the sidecars that could be had for it, not yet verified. */
export interface FullBatch {
  readonly entries: Batch;
  readonly sidecars: ReadonlyMap<Hex, readonly Delivery[]>;
}

const STOPPING = ignore("sync_stopping");
/** The rules under which the chain ignores a branch that the engine calls invalid, or that the operator has banned. */
const REFUSALS = new Set([
  "payload_invalid",
  "block_known_invalid",
  "block_banned",
  "block_parent_invalid",
  "block_parent_payload_invalid",
]);
/** How long the chain is given to rebuild a block's columns from half of them. */
const REBUILD_MS = 15_000;
const REBUILD_POLL_MS = 50;

function claimOfEntry({ slotClock }: ImportParts, { block, root }: BatchEntry): BlobClaim {
  return claimOf(slotClock.spec, block, root);
}

function hasSeparatePayload({ slotClock }: ImportParts, { slot }: BatchEntry): boolean {
  return slotClock.spec.traitsAt(slot).hasSeparatePayload;
}

export async function downloadBatch(
  parts: ImportParts,
  peer: PeerId,
  start: number,
  count: number,
): Promise<FullBatch | undefined> {
  const { chain, downloads, supply } = parts;
  const entries = await downloads.batch(peer, start, count);
  if (entries === undefined) return undefined;
  const claims = entries
    // Nobody need have the columns of a payload that is not part of the chain.
    .filter((entry) => entry.envelope !== undefined || !hasSeparatePayload(parts, entry))
    .filter(({ root }) => !chain.hasBlock(root) || chain.lacksPayload(root))
    .map((entry) => claimOfEntry(parts, entry));
  return { entries, sidecars: await supply.gather(claims, peer) };
}

export async function importBatch(parts: ImportParts, peer: PeerId, batch: FullBatch): Promise<BatchOutcome> {
  const { chain, supply } = parts;
  const { entries, sidecars } = batch;
  const isLinked = ({ root, block }: BatchEntry): boolean =>
    chain.hasBlock(root) || chain.hasBlock(toHex(block.message.parentRoot));
  if (entries.length > 0 && !isLinked(entries[0])) return { kind: "unlinked" };
  const importer = new EntryImporter(parts, peer);
  // The workers check the later blocks' proofs while the earlier blocks are imported.
  const handed = entries.map((entry) =>
    supply.hand(claimOfEntry(parts, entry), sidecars.get(entry.root) ?? [], importer.caught),
  );
  const allHanded = Promise.allSettled(handed);
  try {
    for (const [index, entry] of entries.entries()) {
      await handed[index];
      const objection = isLinked(entry) ? await importer.take(entry) : { kind: "unlinked" as const };
      if (objection !== undefined) return objection;
    }
    return { kind: "imported", newBlocks: importer.newBlocks };
  } finally {
    await allHanded;
  }
}

/** Imports the entries of one peer's batch, and fetches by root what the answers by range left out. */
class EntryImporter {
  /** Peers whose sidecars were bad. */
  readonly caught = new Set<PeerId>();
  newBlocks = 0;

  constructor(
    private readonly parts: ImportParts,
    private readonly peer: PeerId,
  ) {}

  async take(entry: BatchEntry): Promise<BatchOutcome | undefined> {
    const { chain, network } = this.parts;
    const { root, envelope } = entry;
    if (!chain.hasBlock(root)) {
      const verdict = await this.importBlock(entry);
      // Gossip, or a payload's arrival, may have brought the block in first.
      if (!chain.hasBlock(root)) return this.outcomeOf(entry, verdict);
      this.newBlocks++;
      network.reportUsefulBlocks(this.peer, 1);
    }
    if (envelope === undefined || !chain.lacksPayload(root)) return undefined;
    const verdict = await this.withData(() => chain.importEnvelope(envelope));
    // Whether the chain needs this payload is for the next block to say.
    return verdict.kind === "reject" ? this.outcomeOf(entry, verdict) : undefined;
  }

  /** A parent's payload may be missing: the parent came before this batch, or the answer by range was partial. */
  private async importBlock({ block }: BatchEntry): Promise<Verdict<unknown>> {
    const { chain, downloads } = this.parts;
    const verdict = await this.withData(() => chain.importBlock(block));
    if (verdict.kind !== "wait" || verdict.until.kind !== "payload") return verdict;
    const envelope = await downloads.envelope(this.peer, verdict.until.root);
    if (envelope === undefined) return verdict;
    const payloadVerdict = await this.withData(() => chain.importEnvelope(envelope));
    if (chain.lacksPayload(verdict.until.root)) return payloadVerdict;
    return this.withData(() => chain.importBlock(block));
  }

  private async withData(attempt: () => Promise<Verdict<unknown>>): Promise<Verdict<unknown>> {
    const { chain, supply, signal } = this.parts;
    const verdict = signal.aborted ? STOPPING : await attempt();
    const claim = verdict.kind === "wait" && verdict.until.kind === "data" && chain.sidecars.claim(verdict.until.root);
    if (!claim) return verdict;
    const missing = await this.afterRebuilding(claim, await supply.complete(claim, this.peer, this.caught));
    if (signal.aborted) return STOPPING;
    if (missing.length === 0) return attempt();
    this.parts.onShortage(claim, missing);
    return verdict;
  }

  /** Gives what is missing once the chain, if it has half of the columns, has had time to rebuild the rest. */
  private async afterRebuilding(claim: BlobClaim, missing: number[]): Promise<number[]> {
    const { chain, slotClock, signal } = this.parts;
    const { spec, clock } = slotClock;
    if (chain.sidecars.required(claim).length - missing.length < spec.preset.NUMBER_OF_COLUMNS / 2) return missing;
    let left = missing;
    for (let waited = 0; left.length > 0 && waited < REBUILD_MS && !signal.aborted; waited += REBUILD_POLL_MS) {
      await sleepUntil(clock, clock.now() + REBUILD_POLL_MS, signal);
      const isImported = chain.hasBlock(claim.root) && !chain.lacksPayload(claim.root);
      left = isImported ? [] : await chain.sidecars.needed(claim);
    }
    return left;
  }

  private outcomeOf({ root, slot }: BatchEntry, verdict: Verdict<unknown>): BatchOutcome {
    const { peer } = this;
    const { logger } = this.parts;
    if (verdict.kind === "reject") {
      logRejection(logger, peer, root, verdict);
      return { kind: "faulty", rule: verdict.rule, severity: "major" };
    }
    if (verdict.kind === "wait" && verdict.until.kind === "payload") {
      return { kind: "faulty", rule: "range_misses_payload", severity: "minor" };
    }
    if (verdict.kind === "ignore" && REFUSALS.has(verdict.rule)) return { kind: "refused" };
    logger.debug({ peer, slot, verdict: verdict.kind === "accept" ? undefined : verdict }, "Sync must wait");
    return { kind: "deferred" };
  }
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
  const until = verdict.kind === "wait" ? verdict.until : undefined;
  // The chain asks for missing data by itself.
  return until?.kind === "block" || until?.kind === "payload" ? { kind: "needs", wanted: until } : { kind: "settled" };
}

/** Says whether the chain no longer lacks the data of this block. */
export async function lookUpData(
  { chain, supply }: ImportParts,
  root: Hex,
  peer: PeerId | undefined,
): Promise<boolean> {
  const claim = chain.sidecars.claim(root);
  if (claim === undefined || (chain.hasBlock(root) && !chain.lacksPayload(root))) return true;
  return (await supply.complete(claim, peer)).length === 0;
}

function logRejection(logger: Logger, peer: PeerId, root: string, { rule, detail }: Refusal): void {
  logger.warn({ peer, root, rule, detail }, "A peer served an invalid block or payload");
}
