import { bytesEqual, fromHex, type Hex, toHex } from "@cresset/crypto";
import { ForkChoice } from "@cresset/fork-choice";
import { blockRootOf, encodeSignedBlock, GENESIS_SLOT, narrow, type SignedBlock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { genesisBlock, latestBlockHeader, latestBlockRoot } from "@cresset/state-transition";
import { Batch, type ChainStore, type SlotAndRoot } from "@cresset/storage";
import { summarize } from "./block-summary.ts";
import { type Gap, gapsBelow, putGaps, readGaps } from "./history/gaps.ts";
import { parentPayloadOf } from "./history/old-blocks.ts";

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
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: Uint8Array;
}

/** The anchor's state and block do not go together. */
export class AnchorError extends Error {}

const RECORD_NAME = "anchor";

function blockOf({ state, block }: Anchor, root: Uint8Array): SignedBlock | undefined {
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

/** Drops what an earlier anchor's chain left, but for its genesis state and its finalized blocks before the new anchor. */
async function dropEarlierChain(store: ChainStore, batch: Batch, { root, slot }: SlotAndRoot): Promise<void> {
  for (const state of store.states()) if (state.slot !== GENESIS_SLOT) batch.deleteState(state);
  const later = await store.canonicalBlocks(slot, Number.POSITIVE_INFINITY);
  for (const block of later) batch.deleteFinalizedSlot(block.slot);
  // The anchor's own block goes too, with its payload: the new fork choice must find that missing, and check it anew.
  for (const block of [...later, ...(await store.unfinalizedBlocks()), { root, slot }]) batch.deleteBlock(block);
}

async function gapsUnder(store: ChainStore, { root, slot }: SlotAndRoot, block?: SignedBlock): Promise<Gap[]> {
  if (slot === GENESIS_SLOT) return [];
  const newest =
    block === undefined
      ? { root, end: slot + 1 }
      : { root: toHex(block.message.parentRoot), end: slot, childBuildsOn: parentPayloadOf(block) };
  return gapsBelow(store, slot, newest, await readGaps(store));
}

function awaitsPayload(state: BeaconState, slot: number): boolean {
  if (!("latestBlockHash" in state) || slot < state.spec.startSlot(state.spec.forks.gloas.epoch)) return false;
  // Only a genesis state can already hold the payload of its own bid.
  return !bytesEqual(state.latestBlockHash, state.latestExecutionPayloadBid.blockHash);
}

/** Checks the anchor and stores all that a restart needs, in one batch, in place of any earlier anchor. */
export async function storeAnchor(
  store: ChainStore,
  anchor: Anchor,
): Promise<{ record: AnchorRecord; forkChoice: ForkChoice }> {
  const { state, genesisState } = anchor;
  const { spec, genesisValidatorsRoot } = state;
  const rootBytes = latestBlockRoot(state);
  const block = blockOf(anchor, rootBytes);
  const header = latestBlockHeader(state);
  const [root, slot] = [toHex(rootBytes), narrow(header.slot)];
  if (slot > state.slot) throw new AnchorError(`the state of slot ${state.slot} follows a block of slot ${slot}`);
  const record = { root, slot, stateSlot: state.slot, genesisTime: narrow(state.genesisTime), genesisValidatorsRoot };
  const summary = summarize(root, header, state);
  const forkChoice = ForkChoice.fromAnchor(spec, summary, state.slot, awaitsPayload(state, slot) ? "missing" : "valid");

  const { CONFIG_NAME: name, GENESIS_FORK_VERSION: genesisForkVersion } = spec.config;
  store.tieTo({ name, genesisForkVersion, genesisValidatorsRoot, genesisTime: record.genesisTime });
  const text = JSON.stringify({ ...record, genesisValidatorsRoot: toHex(genesisValidatorsRoot) });
  const batch = new Batch();
  await dropEarlierChain(store, batch, record);
  if (block !== undefined) batch.putBlock(record, encodeSignedBlock(spec, block));
  putGaps(batch, await gapsUnder(store, record, block));
  if (genesisState !== undefined) {
    const id = { slot: GENESIS_SLOT, root: toHex(latestBlockRoot(genesisState)) };
    batch.putState(await store.writeState(id, genesisState.encode()));
  }
  batch
    .putState(await store.writeState({ slot: state.slot, root }, state.encode()))
    .finalizeBlock({ slot, root })
    .putForkChoice(forkChoice.encode())
    .putMetadata(RECORD_NAME, Buffer.from(text));
  await store.commit(batch);
  return { record, forkChoice };
}

/** Nothing if the store holds no chain yet. */
export async function readAnchorRecord(store: ChainStore): Promise<AnchorRecord | undefined> {
  const bytes = await store.metadata(RECORD_NAME);
  if (bytes === undefined) return undefined;
  const stored = JSON.parse(new TextDecoder().decode(bytes));
  return { ...stored, genesisValidatorsRoot: fromHex(stored.genesisValidatorsRoot, 32) };
}
