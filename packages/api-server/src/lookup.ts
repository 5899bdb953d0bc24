// From the ids in requests to the chain's blocks and states.
import { type Answer, ApiError, type ChainId, type Standing, type ValidatorId } from "@cresset/api";
import type { Chain, FoundState, Outline } from "@cresset/chain";
import { type Hex, toHex } from "@cresset/crypto";
import { type ForkName, GENESIS_SLOT, narrow, type SignedBlock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { findValidator } from "@cresset/state-transition";
import type { SlotAndRoot } from "@cresset/storage";

export function idText(id: ChainId): string {
  return id instanceof Uint8Array ? toHex(id) : String(id);
}

export function validatorIndexOf(state: BeaconState, id: ValidatorId): number | undefined {
  if (typeof id !== "number") return findValidator(state, id);
  return id < state.validators.length ? id : undefined;
}

/** Those of `ids` that the state knows, each once. No ids stand for every validator. */
export function* validatorsNamed(state: BeaconState, ids: readonly ValidatorId[] = []): Generator<number> {
  if (ids.length > 0) yield* new Set(ids.flatMap((id) => validatorIndexOf(state, id) ?? []));
  else for (let index = 0; index < state.validators.length; index++) yield index;
}

export function isOptimistic(chain: Chain, root: Hex): boolean {
  return root === chain.head.root ? chain.head.optimistic : chain.history.isOptimistic(root);
}

export async function standingOf(chain: Chain, block: SlotAndRoot): Promise<Standing> {
  return { executionOptimistic: isOptimistic(chain, block.root), finalized: await chain.history.isFinalized(block) };
}

export async function blockWithRoot(chain: Chain, root: Hex): Promise<SlotAndRoot | undefined> {
  const node = chain.forkChoice.get(root);
  if (node !== undefined) return node;
  const slot = await chain.history.slotOf(root);
  return slot === undefined ? undefined : { root, slot };
}

export async function canonicalBlockAt(chain: Chain, slot: number): Promise<SlotAndRoot | undefined> {
  const root = slot > chain.head.slot ? undefined : await chain.history.canonicalRoot(slot);
  return root && { root, slot };
}

function searchBlock(chain: Chain, id: ChainId): Promise<SlotAndRoot | undefined> {
  if (id instanceof Uint8Array) return blockWithRoot(chain, toHex(id));
  if (typeof id === "number") return canonicalBlockAt(chain, id);
  return id === "genesis" ? canonicalBlockAt(chain, GENESIS_SLOT) : blockWithRoot(chain, chain[id].root);
}

export async function findBlock(chain: Chain, id: ChainId): Promise<SlotAndRoot> {
  const block = await searchBlock(chain, id);
  if (block === undefined) throw new ApiError(404, `Block not found: ${idText(id)}`);
  return block;
}

async function held<Block>(chain: Chain, root: Hex, read: () => Promise<Block | undefined>): Promise<Block> {
  const block = await chain.losses.patiently(read);
  if (block === undefined) throw new ApiError(404, `Block not found: ${root} has been pruned`);
  return block;
}

export function readBlock(chain: Chain, { root }: SlotAndRoot): Promise<SignedBlock> {
  return held(chain, root, () => chain.history.block(root));
}

/** For an answer that has no transactions in it, and so need not wait for the engine. */
export function readOutline(chain: Chain, { root }: SlotAndRoot): Promise<Outline> {
  return held(chain, root, () => chain.history.outline(root));
}

async function searchState(chain: Chain, id: ChainId): Promise<FoundState | undefined> {
  if (id instanceof Uint8Array) return chain.stateHistory.byRoot(toHex(id));
  if (typeof id === "number") return chain.stateHistory.bySlot(id);
  if (id === "genesis") return chain.stateHistory.bySlot(GENESIS_SLOT);
  if (id === "head") return { state: chain.head.state, blockRoot: chain.head.root };
  const checkpoint = chain[id];
  return { state: await chain.checkpointState(checkpoint), blockRoot: checkpoint.root };
}

export async function findState(chain: Chain, id: ChainId): Promise<{ state: BeaconState; standing: Standing }> {
  const found = await searchState(chain, id);
  if (found === undefined) throw new ApiError(404, `State not found: ${idText(id)}`);
  const { state, blockRoot } = found;
  const standing = await standingOf(chain, { root: blockRoot, slot: narrow(state.latestBlockHeader.slot) });
  // Empty slots after the finalized block are final only up to its checkpoint.
  const finalizedSlot = Math.max(chain.spec.startSlot(chain.finalized.epoch), chain.anchor.stateSlot);
  return { state, standing: { ...standing, finalized: standing.finalized && state.slot <= finalizedSlot } };
}

export async function readState<Data>(
  chain: Chain,
  id: ChainId,
  dataOf: (state: BeaconState) => Data | Promise<Data>,
): Promise<Answer<Data, Standing & { version: ForkName }>> {
  const { state, standing } = await findState(chain, id);
  return { ...standing, version: state.forkName, data: await dataOf(state) };
}
