import { type Hex, toHex } from "@cresset/crypto";
import { GENESIS_SLOT, RecentMap, type Spec } from "@cresset/spec";
import {
  applyDiff,
  type BeaconState,
  encodeDiff,
  imageOf,
  StateDecodingError,
  type StateImage,
  stateOfImage,
} from "@cresset/state";
import { attachCaches, type SharedCaches } from "@cresset/state-transition";
import { type ChainStore, isDamagedItem, isSameId, type SlotAndRoot, type StateEntry } from "@cresset/storage";
import { placeAfter, TOP_LAYER } from "./layers.ts";
import { stateKey } from "./state-cache.ts";
import { StateLost } from "./state-errors.ts";

/** Each differs from the head in little but its balances: about 25 MB at mainnet's size. */
const MAX_BASES = 2;
const ENTRIES_PER_SEARCH = 16;

export interface StoreContext {
  readonly spec: Spec;
  readonly store: ChainStore;
  readonly caches: SharedCaches;
}

/** States on disk, as layered diffs. Each instance keeps the latest bases that it has used in memory. */
export class StoredStates {
  private readonly bases = new RecentMap<string, StateImage>(MAX_BASES);

  constructor(private readonly context: StoreContext) {}

  /** The files that make a state, lowest first. Nothing if one of them is gone. */
  async lineage(id: SlotAndRoot): Promise<StateEntry[] | undefined> {
    const lineage: StateEntry[] = [];
    for (let next: SlotAndRoot | undefined = id; next !== undefined; next = lineage[0].base) {
      const entry = await this.context.store.states.find(next);
      if (entry === undefined) return undefined;
      lineage.unshift(entry);
    }
    return lineage;
  }

  /** The newest whole state of the finalized chain at or before `slot`, and at most `maxSlots` before. */
  async latestFinal(slot: number, maxSlots: number = slot): Promise<StateEntry | undefined> {
    const { store } = this.context;
    for (let end = slot + 1; ; ) {
      const last = (await store.states.between(slot - maxSlots, end, ENTRIES_PER_SEARCH, true)).at(-1);
      if (last === undefined) return undefined;
      for (const entry of await store.states.between(last.slot, end, undefined, true)) {
        if ((await this.isCanonical(entry)) && (await this.lineage(entry))) return entry;
      }
      end = last.slot;
    }
  }

  async isCanonical({ slot, root }: SlotAndRoot): Promise<boolean> {
    return slot === GENESIS_SLOT || (await this.context.store.latestCanonicalBlock(slot))?.root === root;
  }

  async genesis(): Promise<StateEntry | undefined> {
    return this.latestFinal(GENESIS_SLOT);
  }

  /** `root` is that of the state's latest block. `earlier` is a stored ancestor; without one the state is whole. */
  async save(root: Hex, state: BeaconState, earlier?: SlotAndRoot): Promise<StateEntry> {
    const { spec, store } = this.context;
    const image = imageOf(state);
    const lineage = (earlier && earlier.slot < state.slot && (await this.lineage(earlier))) || [];
    const { layer, base } = placeAfter(spec, state.slot, lineage);
    let under: StateImage | undefined;
    try {
      under = base && (await this.imageOf(lineage.slice(0, lineage.indexOf(base) + 1), image, true));
    } catch (error) {
      if (error instanceof StateLost) return this.save(root, state);
      throw error;
    }
    const header = { slot: state.slot, root, stateRoot: toHex(state.root()), layer, base };
    const entry = await store.states.write(header, encodeDiff(image, under));
    if (layer < TOP_LAYER) this.bases.set(stateKey(entry), image);
    return entry;
  }

  /** Gives it hashed. With `like` it takes only the memory and the hashing in which they differ. Throws `StateLost`. */
  async load(id: SlotAndRoot, like?: BeaconState, keepsBases = true): Promise<BeaconState> {
    const { spec, store, caches } = this.context;
    const lineage = await this.lineage(id);
    const entry = lineage?.find((each) => isSameId(each, id));
    if (lineage === undefined || entry === undefined) throw new StateLost(id.slot);
    const image = await this.imageOf(lineage, like && imageOf(like), keepsBases);
    try {
      const state = stateOfImage(spec, image, like);
      if (toHex(state.root()) !== entry.stateRoot) throw new StateDecodingError("it gives another root");
      attachCaches(state, caches);
      return state;
    } catch (error) {
      if (!(error instanceof StateDecodingError)) throw error;
      await store.states.condemn(entry, error.message);
      throw new StateLost(id.slot);
    }
  }

  private async imageOf(
    lineage: readonly StateEntry[],
    like: StateImage | undefined,
    keeps: boolean,
  ): Promise<StateImage> {
    const entry = lineage[lineage.length - 1];
    let image = this.bases.get(stateKey(entry));
    if (image === undefined) {
      const base = lineage.length > 1 ? await this.imageOf(lineage.slice(0, -1), like, keeps) : undefined;
      image = await this.context.store.states
        .read(entry, (frames) => applyDiff(frames, base, like))
        .catch(async (error) => {
          const isMalformed = error instanceof StateDecodingError;
          if (isMalformed) await this.context.store.states.condemn(entry, error.message);
          throw isMalformed || isDamagedItem(error) ? new StateLost(entry.slot) : error;
        });
    }
    if (keeps && entry.layer < TOP_LAYER) this.bases.set(stateKey(entry), image);
    return image;
  }
}
