import { Pools } from "@cresset/chain";
import { BatchingVerifier, fromHex } from "@cresset/crypto";
import { processSlots, shufflingAt } from "@cresset/state-transition";
import { onTestFinished } from "vitest";
import { sign } from "../../chain/test/support/block-builder.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { GossipJudge } from "../src/network/gossip-validators.ts";

/** Gives a node with a chain and a registry the validators that its network would have. */
export function listen(node) {
  const { chain, registry } = node;
  const pools = node.pools ?? new Pools({ chain, verifier: new BatchingVerifier(node.verifier.verify, 1), registry });
  const fetched = [];
  const fetch = (missing, peer) => fetched.push({ ...missing, peer });
  const blamed = [];
  const onLateReject = (peer, rule) => blamed.push({ peer, rule });
  const judge = new GossipJudge({ chain, pools, fetch, onLateReject, registry });
  onTestFinished(() => judge.close());
  const metric = async (name, labels = {}) => {
    const { values } = await registry.getSingleMetric(name).get();
    const matching = values.filter((each) => Object.entries(labels).every(([key, text]) => each.labels[key] === text));
    return matching.reduce((total, { value }) => total + value, 0);
  };
  return {
    validators: judge.validators,
    pools,
    fetched,
    blamed,
    metric,
    send: (votes, peer = "peer") =>
      Promise.all(votes.map(({ vote, subnet }) => judge.validators.beacon_attestation(vote, peer, subnet))),
    /** Everything that counts a state being built. */
    work: async () => ({
      rebuilds: await metric("cresset_committee_rebuilds_total"),
      states: await metric("cresset_state_cache_misses_total"),
      blocks: await metric("cresset_replayed_blocks_total"),
    }),
  };
}

export async function nodeWith(genesis, blocks, slot) {
  const node = await TestNode.start(genesis);
  onTestFinished(() => node.chain.close());
  await node.sync(...blocks);
  await node.setSlot(slot);
  return node;
}

/** The signed votes, from `slots` of one epoch, of validators whose head is a block from before that epoch. */
export function* votesFor(block, slots, index = 0n) {
  const state = processSlots(block.state.clone(), slots[0]);
  const { spec, epoch } = state;
  const shuffling = shufflingAt(state, epoch);
  const beaconBlockRoot = fromHex(block.root);
  const target = { epoch: BigInt(epoch), root: beaconBlockRoot };
  for (const slot of slots) {
    const data = { slot: BigInt(slot), index, beaconBlockRoot, source: state.currentJustifiedCheckpoint, target };
    const root = spec.types.phase0.AttestationData.hashTreeRoot(data);
    for (let committee = 0; committee < shuffling.committeesPerSlot; committee++) {
      const subnet = shuffling.committeesPerSlot * (slot % spec.preset.SLOTS_PER_EPOCH) + committee;
      for (const voter of shuffling.committee(slot, committee)) {
        const signature = sign(state, voter, root, "BEACON_ATTESTER");
        yield { subnet, vote: { committeeIndex: BigInt(committee), attesterIndex: BigInt(voter), data, signature } };
      }
    }
  }
}

export const slotsOf = (epoch) => Array.from({ length: 8 }, (_, offset) => epoch * 8 + offset);

/** How many verdicts each rule gave. */
export function tally(verdicts) {
  const counts = {};
  for (const { kind, rule = kind } of verdicts) counts[rule] = (counts[rule] ?? 0) + 1;
  return counts;
}
