// Fills a node's pools as mainnet does, on the benchmark's chain, where validator `i` has the secret key `i + 1`.
import type { Chain, Pools, Producer } from "@cresset/chain";
import { fromHex, toHex } from "@cresset/crypto";
import { BitArray, computeSigningRoot, domainAt, SYNC_COMMITTEE_SUBNET_COUNT } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import { shufflingAt, syncCommitteeIndices } from "@cresset/state-transition";
import { keyOfSum } from "./node-load/signing.ts";

/** As many as a pool keeps for one committee. */
const AGGREGATES = 8;
/** Each aggregate lacks one seat in this many, and a different one. */
const MISSING_ONE_IN = 29;

/** Making a block never verifies these, so one signature stands for all. Gives the number of aggregates. */
export async function fillVotePool(chain: Chain, pools: Pools, producer: Producer): Promise<number> {
  const { spec, head } = chain;
  const signature = keyOfSum([0]).sign(new Uint8Array(32));
  let count = 0;
  for (let slot = spec.startSlot(head.state.epoch - 1); slot <= head.slot; slot++) {
    const data = await producer.attestationData(slot);
    const dataRoot = toHex(spec.types.phase0.AttestationData.hashTreeRoot(data));
    const shuffling = shufflingAt(head.state, spec.epochAt(slot));
    for (let committeeIndex = 0; committeeIndex < shuffling.committeesPerSlot; committeeIndex++) {
      const committee = shuffling.committee(slot, committeeIndex);
      const signatures = pools.attestations.signaturesOf({ data, dataRoot, committeeIndex, committee });
      for (let aggregate = 0; aggregate < AGGREGATES; aggregate++, count++) {
        const seats = Array.from(committee, (_, seat) => seat % MISSING_ONE_IN !== aggregate);
        signatures?.addAggregate(BitArray.fromBoolArray(seats), signature);
      }
    }
  }
  return count;
}

export function fillSyncPool({ spec, head, genesisValidatorsRoot }: Chain, pools: Pools): void {
  if (!isStateFrom(head.state, "altair")) throw new Error("The chain has no sync committee");
  const members = syncCommitteeIndices(head.state, head.state.currentSyncCommittee);
  const size = members.length / SYNC_COMMITTEE_SUBNET_COUNT;
  const domain = domainAt(spec, genesisValidatorsRoot, "SYNC_COMMITTEE", head.state.epoch);
  for (let subnet = 0; subnet < SYNC_COMMITTEE_SUBNET_COUNT; subnet++) {
    const key = keyOfSum(members.subarray(subnet * size, (subnet + 1) * size));
    const bits = BitArray.fromBoolArray(Array<boolean>(size).fill(true));
    pools.sync
      .signaturesOf(head.slot, head.root, subnet)
      .addAggregate(bits, key.sign(computeSigningRoot(fromHex(head.root), domain)));
  }
}
