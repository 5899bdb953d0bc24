import { ApiError, type BeaconHandlers, type BeaconRoutes, type ResultOf } from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { blindBlock, headerOf, isBlindedFork } from "@cresset/spec";
import type { SlotAndRoot } from "@cresset/storage";
import { blockWithRoot, canonicalBlockAt, findBlock, idText, readBlock, readOutline, standingOf } from "../lookup.ts";

async function headerAnswer(chain: Chain, id: SlotAndRoot): Promise<ResultOf<BeaconRoutes["getBlockHeader"]>> {
  const { message, signature } = await readOutline(chain, id);
  const header = { message: headerOf(chain.spec, message), signature };
  const canonical = await chain.history.isCanonical(id);
  return { ...(await standingOf(chain, id)), data: { root: fromHex(id.root), canonical, header } };
}

/** Every branch's while the slot is not final. */
async function blocksAt(chain: Chain, slot: number): Promise<readonly SlotAndRoot[]> {
  const recent = chain.forkChoice.blocks.filter((block) => block.slot === slot);
  const finalized = recent.length > 0 ? undefined : await canonicalBlockAt(chain, slot);
  return finalized === undefined ? recent : [finalized];
}

async function childrenOf(chain: Chain, root: Hex): Promise<readonly SlotAndRoot[]> {
  const node = chain.forkChoice.get(root);
  if (node !== undefined) return node.children;
  const parent = await blockWithRoot(chain, root);
  if (parent === undefined || !(await chain.history.isCanonical(parent))) return [];
  // The range grows until it holds a block, so that a short gap never reads a long stretch of the index.
  for (let count = 1; parent.slot + count / 2 <= chain.head.slot; count *= 2) {
    for (const child of await chain.history.rootsByRange(parent.slot + 1, count)) return [child];
  }
  return [];
}

export function blockHandlers(chain: Chain) {
  const { spec } = chain;
  return {
    async getBlockHeaders({ slot, parentRoot }) {
      const candidates = await (parentRoot
        ? childrenOf(chain, toHex(parentRoot))
        : blocksAt(chain, slot ?? chain.head.slot));
      const blocks = candidates.filter((block) => slot === undefined || block.slot === slot);
      const answers = await Promise.all(blocks.map((block) => headerAnswer(chain, block)));
      return {
        executionOptimistic: answers.some((answer) => answer.executionOptimistic),
        finalized: answers.length > 0 && answers.every((answer) => answer.finalized),
        data: answers.map(({ data }) => data).sort((left, right) => Number(right.canonical) - Number(left.canonical)),
      };
    },

    getBlockHeader: async ({ blockId }) => headerAnswer(chain, await findBlock(chain, blockId)),

    async getBlockV2({ blockId }) {
      const id = await findBlock(chain, blockId);
      return { ...(await standingOf(chain, id)), version: spec.forkAtSlot(id.slot), data: await readBlock(chain, id) };
    },

    async getBlindedBlock({ blockId }) {
      const id = await findBlock(chain, blockId);
      const version = spec.forkAtSlot(id.slot);
      const outline = isBlindedFork(version) ? await readOutline(chain, id) : undefined;
      const data = outline ? { ...outline, message: blindBlock(spec, outline.message) } : await readBlock(chain, id);
      return { ...(await standingOf(chain, id)), version, data };
    },

    async getBlockAttestationsV2({ blockId }) {
      const id = await findBlock(chain, blockId);
      const data = (await readOutline(chain, id)).message.body.attestations;
      return { ...(await standingOf(chain, id)), version: spec.forkAtSlot(id.slot), data };
    },

    async getBlockRoot({ blockId }) {
      const id = await findBlock(chain, blockId);
      return { ...(await standingOf(chain, id)), data: { root: fromHex(id.root) } };
    },

    async getSignedExecutionPayloadEnvelope({ blockId }) {
      const id = await findBlock(chain, blockId);
      const data = await chain.losses.patiently(() => chain.history.envelope(id.root));
      if (data === undefined) throw new ApiError(404, `No execution payload envelope for block ${idText(blockId)}`);
      const standing = await standingOf(chain, id);
      const node = chain.forkChoice.get(id.root);
      return {
        version: spec.forkAtSlot(id.slot),
        executionOptimistic: node === undefined ? standing.executionOptimistic : node.payload !== "valid",
        // The next block decides whether a payload is in the chain, so the finalized block's own is not yet final.
        finalized: standing.finalized && id.root !== chain.finalized.root,
        data,
      };
    },
  } satisfies Partial<BeaconHandlers>;
}
