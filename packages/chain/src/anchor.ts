import { bytesEqual, fromHex, type Hex, toHex } from "@cresset/crypto";
import { ForkChoice } from "@cresset/fork-choice";
import { blockRootOf, encodeSignedBlock, GENESIS_SLOT, narrow, type SignedBlock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { genesisBlock, latestBlockHeader, latestBlockRoot } from "@cresset/state-transition";
import { Batch, type ChainStore, type HistoryRecord, type SlotAndRoot } from "@cresset/storage";
import { summarize } from "./block-summary.ts";
import { markRecord } from "./history/engine-payloads.ts";
import { type Gap, gapsBelow, gapUnder, putGaps, readGaps } from "./history/gaps.ts";
import { type StoreContext, StoredStates } from "./states/stored-states.ts";
import { ARCHIVED_NAME, SWEPT_NAME } from "./upkeep/cursors.ts";

/** Where a chain starts. It is trusted, and nothing before it is ever reverted. */
export interface Anchor {
  /** It may lie mid-epoch, and may be advanced past its block. The chain keeps it: do not change it afterwards. */
  readonly state: BeaconState;
  /** The state's latest block. Without it, backfill fetches it. */
  readonly block?: SignedBlock;
  /** The chain's genesis state, to be kept and served beside a later `state`. */
  readonly genesisState?: BeaconState;
}

export interface AnchorRecord {
  readonly root: Hex;
  readonly slot: number;
  readonly stateSlot: number;
  /** The slot of the state that the operator gave. A repair moves the anchor on, and leaves this. */
  readonly beganAt: number;
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: Uint8Array;
}

/** The anchor's state and block do not go together. */
export class AnchorError extends Error {}

const RECORD_NAME = "anchor";

/** A genesis block follows from its state. */
export function blockOf({ state, block }: Anchor): SignedBlock | undefined {
  const root = latestBlockRoot(state);
  const { slot } = state.latestBlockHeader;
  if (block !== undefined) {
    const givenRoot = blockRootOf(state.spec, block.message);
    if (bytesEqual(givenRoot, root)) return block;
    const given = `block ${toHex(givenRoot)} of slot ${block.message.slot}`;
    throw new AnchorError(`the state follows block ${toHex(root)} of slot ${slot}, but ${given} was given with it`);
  }
  if (narrow(slot) !== GENESIS_SLOT) return undefined;
  const genesis = genesisBlock(state);
  if (genesis === undefined) throw new AnchorError("the genesis state's header is not that of an empty block");
  return { ...genesis, message: { ...genesis.message, stateRoot: latestBlockHeader(state).stateRoot } };
}

/** Drops the blocks that an earlier anchor's chain left, but for its finalized ones before the new anchor. */
async function dropEarlierChain(store: ChainStore, batch: Batch, anchor: SlotAndRoot): Promise<HistoryRecord[]> {
  // The anchor's own block goes too, with its payload: the new fork choice must find that missing, and check it anew.
  for (const block of [...(await store.unfinalizedBlocks()), anchor]) batch.deleteBlock(block);
  const later = await store.canonicalBlocks(anchor.slot, Number.POSITIVE_INFINITY);
  return later.map((block) => markRecord("void", block));
}

async function gapsUnder(store: ChainStore, { root, slot }: SlotAndRoot, block?: SignedBlock): Promise<Gap[]> {
  if (slot === GENESIS_SLOT) return [];
  const newest = block === undefined ? { root, end: slot + 1 } : gapUnder(block, -1);
  return gapsBelow(store, slot, newest, await readGaps(store));
}

function awaitsPayload(state: BeaconState, slot: number): boolean {
  if (!("latestBlockHash" in state) || slot < state.spec.startSlot(state.spec.forks.gloas.epoch)) return false;
  // Only a genesis state can already hold the payload of its own bid.
  return !bytesEqual(state.latestBlockHash, state.latestExecutionPayloadBid.blockHash);
}

export interface Footing {
  readonly record: AnchorRecord;
  readonly forkChoice: ForkChoice;
}

/** Makes `state` the one that the chain goes on from, once `batch` is committed. */
export function putFooting(batch: Batch, state: BeaconState, beganAt: number): Footing {
  const { spec, genesisValidatorsRoot } = state;
  const header = latestBlockHeader(state);
  const [root, slot] = [toHex(latestBlockRoot(state)), narrow(header.slot)];
  const genesisTime = narrow(state.genesisTime);
  const record = { root, slot, stateSlot: state.slot, beganAt, genesisTime, genesisValidatorsRoot };
  const summary = summarize(root, header, state);
  const forkChoice = ForkChoice.fromAnchor(spec, summary, state.slot, awaitsPayload(state, slot) ? "missing" : "valid");
  batch
    .finalizeBlock(record)
    .putForkChoice(forkChoice.encode())
    .putJson(RECORD_NAME, { ...record, genesisValidatorsRoot: toHex(genesisValidatorsRoot) })
    .deleteMetadata(SWEPT_NAME)
    .deleteMetadata(ARCHIVED_NAME);
  return { record, forkChoice };
}

/** Does nothing if the store has it. The caller has checked that it is this chain's. */
export async function storeGenesisState(context: StoreContext, state: BeaconState): Promise<void> {
  const stored = new StoredStates(context);
  if ((await stored.genesis()) === undefined) await stored.save(toHex(latestBlockRoot(state)), state);
}

/** Checks the anchor, stores its state, and then puts it in the place of any earlier anchor in one batch. */
export async function storeAnchor(context: StoreContext, anchor: Anchor): Promise<Footing> {
  const { store } = context;
  const { state, genesisState } = anchor;
  const { spec, genesisValidatorsRoot } = state;
  const block = blockOf(anchor);
  const id = { root: toHex(latestBlockRoot(state)), slot: narrow(state.latestBlockHeader.slot) };
  if (id.slot > state.slot) throw new AnchorError(`the state of slot ${state.slot} follows a block of slot ${id.slot}`);

  const { CONFIG_NAME: name, GENESIS_FORK_VERSION: genesisForkVersion } = spec.config;
  store.tieTo({ name, genesisForkVersion, genesisValidatorsRoot, genesisTime: narrow(state.genesisTime) });
  if (genesisState !== undefined) await storeGenesisState(context, genesisState);
  await new StoredStates(context).save(id.root, state);
  const batch = new Batch();
  const voids = await dropEarlierChain(store, batch, id);
  if (block !== undefined) batch.putBlock(id, encodeSignedBlock(spec, block));
  putGaps(batch, await gapsUnder(store, id, block));
  const footing = putFooting(batch, state, state.slot);
  await store.history.write(voids, batch);
  return footing;
}

/** Nothing if the store holds no chain yet. */
export async function readAnchorRecord(store: ChainStore): Promise<AnchorRecord | undefined> {
  type Stored = Omit<AnchorRecord, "genesisValidatorsRoot" | "beganAt"> & {
    genesisValidatorsRoot: Hex;
    beganAt?: number;
  };
  const stored = await store.json<Stored>(RECORD_NAME);
  if (stored === undefined) return undefined;
  return { beganAt: stored.stateSlot, ...stored, genesisValidatorsRoot: fromHex(stored.genesisValidatorsRoot, 32) };
}
