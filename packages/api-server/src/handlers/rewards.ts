import { ApiError, type BeaconHandlers, type ChainId, type Standing } from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { GENESIS_SLOT, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import {
  blockRewards,
  processSlots,
  syncCommitteeRewards,
  type VoteReward,
  VoteRewards,
} from "@cresset/state-transition";
import { findBlock, findState, readBlock, standingOf, validatorsNamed } from "../lookup.ts";
import { requireFork } from "../refusals.ts";

interface AppliedBlock {
  readonly block: Value<"BeaconBlock">;
  /** At the block's slot. */
  readonly before: BeaconState;
  readonly standing: Standing;
}

function* rewardsOf(
  rewards: VoteRewards,
  validators: Iterable<number>,
): Generator<VoteReward & { validatorIndex: number }> {
  for (const validatorIndex of validators) {
    const reward = rewards.of(validatorIndex);
    if (reward !== undefined) yield { validatorIndex, ...reward };
  }
}

export function rewardHandlers(chain: Chain) {
  const { spec } = chain;
  /** Each costs about what the block or epoch did, so it gives way to everything else. */
  const inTurn = <Result>(work: () => Result): Promise<Result> => chain.work.run("background", work);

  async function appliedBlock(blockId: ChainId): Promise<AppliedBlock> {
    const id = await findBlock(chain, blockId);
    if (id.slot === GENESIS_SLOT) throw new ApiError(400, "Invalid block_id: nobody proposed the genesis block");
    const { message: block } = await readBlock(chain, id);
    const standing = await standingOf(chain, id);
    const parent = chain.forkChoice.get(toHex(block.parentRoot));
    if (parent !== undefined) return { block, standing, before: await chain.stateAt(parent.root, id.slot) };
    const { state } = await findState(chain, id.slot - 1);
    return { block, standing, before: await inTurn(() => processSlots(state.clone(), id.slot)) };
  }

  return {
    async getBlockRewards({ blockId }) {
      const { block, before, standing } = await appliedBlock(blockId);
      const parts = await inTurn(() => blockRewards(before, block));
      const total = parts.attestations + parts.syncAggregate + parts.proposerSlashings + parts.attesterSlashings;
      return { ...standing, data: { proposerIndex: block.proposerIndex, total, ...parts } };
    },

    async getSyncCommitteeRewards({ blockId, body = [] }) {
      const { block, before, standing } = await appliedBlock(blockId);
      const state = requireFork(before, "altair");
      const rewards = await inTurn(() => syncCommitteeRewards(state, block));
      const members = [...(body.length === 0 ? rewards.keys() : validatorsNamed(state, body))];
      const data = members.flatMap((validatorIndex) => {
        const reward = rewards.get(validatorIndex);
        return reward === undefined ? [] : [{ validatorIndex, reward }];
      });
      return { ...standing, data };
    },

    async getAttestationsRewards({ epoch, body }) {
      const lastSlot = spec.startSlot(epoch + 2) - 1;
      if (lastSlot >= chain.clock.currentSlot && lastSlot > chain.head.slot) {
        throw new ApiError(404, `The rewards of epoch ${epoch} are known only once the epoch after it has ended`);
      }
      const { state, standing } = await findState(chain, lastSlot);
      const rewards = await inTurn(() => new VoteRewards(state));
      const totalRewards = rewardsOf(rewards, validatorsNamed(state, body));
      return { ...standing, data: { idealRewards: rewards.ideal(), totalRewards } };
    },
  } satisfies Partial<BeaconHandlers>;
}
