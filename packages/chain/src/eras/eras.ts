import { join } from "node:path";
import { type Hex, toHex } from "@cresset/crypto";
import { encodeSignedBlock, GENESIS_SLOT } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { latestBlockRoot } from "@cresset/state-transition";
import { Batch, type EraGroup, type SlotAndRoot, unlessDamaged, writeEraFile } from "@cresset/storage";
import { blockOf, storeGenesisState } from "../anchor.ts";
import { historyRecord } from "../history/engine-payloads.ts";
import type { History, StoredMessage } from "../history/history.ts";
import type { HistoryFiller } from "../history/history-filler.ts";
import { surveyHistory } from "../history/survey.ts";
import { despiteLosses, StateUnavailable } from "../states/state-errors.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";
import { EraImport, stateOfEra } from "./era-import.ts";
import { eraFileName } from "./era-roots.ts";

/** The finalized history, to and from era files. */
export class Eras {
  /** The state of the last export, from which the next one is replayed. */
  private held: BeaconState | undefined;

  constructor(
    private readonly context: VerificationContext,
    private readonly history: History,
    private readonly filler: HistoryFiller,
  ) {}

  /** The newest era whose end is final. */
  get lastFinal(): number {
    const { spec, forkChoice, anchor } = this.context;
    return Math.floor(Math.max(forkChoice.blocks[0].slot, anchor.stateSlot) / spec.preset.SLOTS_PER_HISTORICAL_ROOT);
  }

  /** Gives the file's path, or nothing if we lack the era's blocks or a state that leads to its end. */
  async export(era: number, folder: string): Promise<string | undefined> {
    const slotsPerEra = this.context.spec.preset.SLOTS_PER_HISTORICAL_ROOT;
    const end = era * slotsPerEra;
    // Looked at first, so that no state is replayed for an era that is plainly not here.
    if (era > 0 && this.filler.gaps.some((gap) => gap.floor < end - slotsPerEra && gap.end >= end)) return undefined;
    const state = await despiteLosses(() => this.stateAt(end)).catch((error) =>
      error instanceof StateUnavailable && error.reason !== "busy" ? undefined : Promise.reject(error),
    );
    this.held = state;
    const blocks = era === 0 ? [] : state && (await this.blocksBefore(state));
    if (state === undefined || blocks === undefined) return undefined;
    const path = join(folder, eraFileName(state, era));
    await writeEraFile(path, {
      era,
      slotsPerEra,
      blocks: this.each(blocks, (root) => this.history.blockBytes(root)),
      state: state.encode(),
      envelopes: this.each(blocks, (root) => this.history.envelopeBytes(root)),
    });
    return path;
  }

  /** Takes final eras from new to old, and yields for each how many of its blocks were new. Throws `EraFileError`. */
  async *import(readers: readonly (() => Promise<EraGroup>)[]): AsyncGenerator<number> {
    const { context, filler } = this;
    let newer: { era: number; firstStateRoot: Uint8Array } | undefined;
    try {
      for (const read of readers) {
        const group = await read();
        const { era } = group;
        const state = await stateOfEra(context.spec, group);
        const work = new EraImport(context, group, state);
        const stateRoot = newer?.era === era + 1 ? newer.firstStateRoot : await this.knownStateRoot(state.slot);
        work.checkState(stateRoot);
        if (era === 0 && stateRoot !== undefined) await filler.turns.run(() => this.storeGenesis(state));
        newer = { era, firstStateRoot: state.stateRoots.get(0) };
        yield era === 0 ? 0 : await filler.turns.run(() => work.storeBlocks());
      }
    } finally {
      filler.gaps = await filler.turns.run(() => surveyHistory(context));
    }
  }

  /** Some writers leave the genesis block out of the first era, and its state gives it. */
  private async storeGenesis(state: BeaconState): Promise<void> {
    const { spec, store } = this.context;
    await storeGenesisState(this.context, state);
    const [block, id] = [blockOf({ state }), { slot: GENESIS_SLOT, root: toHex(latestBlockRoot(state)) }];
    if (block === undefined || (await unlessDamaged(store.block(id.root)))) return;
    await store.history.write(
      [historyRecord(spec, "block", id, encodeSignedBlock(spec, block))],
      new Batch().putCanonical(id),
    );
  }

  private async knownStateRoot(slot: number): Promise<Uint8Array | undefined> {
    const { state } = this.context.head();
    if (slot === state.slot) return state.root();
    if (state.slot - slot <= state.stateRoots.length) return state.stateRoots.get(slot % state.stateRoots.length);
    const root = await this.context.store.canonicalRoot(slot);
    return root && (await this.history.outline(root))?.message.stateRoot;
  }

  private async stateAt(slot: number): Promise<BeaconState | undefined> {
    const { store, states } = this.context;
    const stored = await states.stored.latestFinal(slot);
    const isHeldNearer = this.held !== undefined && this.held.slot <= slot && this.held.slot >= (stored?.slot ?? 0);
    const start = isHeldNearer ? this.held : stored && (await states.load(stored));
    if (start === undefined) return undefined;
    const isCutOff = this.filler.gaps.some(({ floor, end }) => floor < slot && end > start.slot + 1);
    if (start.slot < slot && isCutOff) return undefined;
    const blocks = await store.canonicalBlocks(start.slot + 1, slot + 1);
    return states.replayer.run(toHex(latestBlockRoot(start)), start, blocks, slot);
  }

  /** Those that the state has recorded. Nothing if we lack one. */
  private async blocksBefore({ blockRoots, slot: end }: BeaconState): Promise<SlotAndRoot[] | undefined> {
    const blocks: SlotAndRoot[] = [];
    for (const root of new Set(Array.from(blockRoots, toHex))) {
      const slot = await this.history.slotOf(root);
      if (slot === undefined) return undefined;
      if (slot >= Math.max(GENESIS_SLOT, end - blockRoots.length)) blocks.push({ slot, root });
    }
    return blocks;
  }

  private async *each(
    blocks: readonly SlotAndRoot[],
    read: (root: Hex) => Promise<Uint8Array | undefined>,
  ): AsyncGenerator<StoredMessage> {
    for (const block of blocks) {
      const bytes = await read(block.root);
      if (bytes !== undefined) yield { ...block, bytes };
    }
  }
}
