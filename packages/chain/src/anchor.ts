import { bytesEqual, fromHex, type Hex, toHex } from "@cresset/crypto";
import { ForkChoice } from "@cresset/fork-choice";
import { blockRootOf, encodeSignedBlock, GENESIS_SLOT, narrow, type SignedBlock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { genesisBlock, latestBlockHeader, latestBlockRoot } from "@cresset/state-transition";
import { Batch, type ChainStore } from "@cresset/storage";
import { summarize } from "./block-summary.ts";

/** Where a chain starts. It is trusted, and nothing before it is ever reverted. */
export interface Anchor {
  /** It may lie mid-epoch, and may be advanced past its block. The chain keeps it: do not change it afterwards. */
  readonly state: BeaconState;
  /** The state's latest block. It can be left out if that is the genesis block. */
  readonly block?: SignedBlock;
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

function blockOf({ state, block }: Anchor, root: Uint8Array): SignedBlock {
  const { slot } = state.latestBlockHeader;
  const wanted = `block ${toHex(root)} of slot ${slot}`;
  if (block !== undefined) {
    const givenRoot = blockRootOf(state.spec, block.message);
    if (bytesEqual(givenRoot, root)) return block;
    const given = `block ${toHex(givenRoot)} of slot ${block.message.slot}`;
    throw new AnchorError(`the state follows ${wanted}, but ${given} was given with it`);
  }
  if (narrow(slot) !== GENESIS_SLOT) throw new AnchorError(`the state follows ${wanted}, which is needed too`);
  const genesis = genesisBlock(state);
  if (genesis === undefined) throw new AnchorError("the genesis state's header is not that of an empty block");
  return { ...genesis, message: { ...genesis.message, stateRoot: latestBlockHeader(state).stateRoot } };
}

function awaitsPayload(state: BeaconState, slot: number): boolean {
  if (!("latestBlockHash" in state) || slot < state.spec.startSlot(state.spec.forks.gloas.epoch)) return false;
  // Only a genesis state can already hold the payload of its own bid.
  return !bytesEqual(state.latestBlockHash, state.latestExecutionPayloadBid.blockHash);
}

/** Checks the anchor and stores all that a restart needs, in one batch. */
export async function storeAnchor(
  store: ChainStore,
  anchor: Anchor,
): Promise<{ record: AnchorRecord; forkChoice: ForkChoice }> {
  const { state } = anchor;
  const { spec, genesisValidatorsRoot } = state;
  const rootBytes = latestBlockRoot(state);
  const block = blockOf(anchor, rootBytes);
  const [root, slot] = [toHex(rootBytes), narrow(block.message.slot)];
  if (slot > state.slot) throw new AnchorError(`the state of slot ${state.slot} follows a block of slot ${slot}`);
  const record = { root, slot, stateSlot: state.slot, genesisTime: narrow(state.genesisTime), genesisValidatorsRoot };
  const summary = summarize(root, block.message, state);
  const forkChoice = ForkChoice.fromAnchor(spec, summary, state.slot, awaitsPayload(state, slot) ? "missing" : "valid");

  const { CONFIG_NAME: name, GENESIS_FORK_VERSION: genesisForkVersion } = spec.config;
  store.tieTo({ name, genesisForkVersion, genesisValidatorsRoot, genesisTime: record.genesisTime });
  const text = JSON.stringify({ ...record, genesisValidatorsRoot: toHex(genesisValidatorsRoot) });
  const batch = new Batch()
    .putState(await store.writeState({ slot: state.slot, root }, state.encode()))
    .putBlock({ slot, root }, encodeSignedBlock(spec, block))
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
