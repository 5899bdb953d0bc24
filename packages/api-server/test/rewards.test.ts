// What the rewards routes report must be all that happens to the balances.
import { expect, it } from "vitest";
import { attachValidators, EVERY_FORK, operationsOf, startLocalNode } from "./local-network.ts";

/** Credentials that nothing is withdrawn to. */
function prepare({ validators }) {
  for (let index = 0; index < validators.length; index++)
    validators.setWithdrawalCredentials(index, new Uint8Array(32));
}

/** Leaves out the votes and sync messages of those that `isAbsent` names. */
function withAbsent(api, isAbsent) {
  const voter = (vote) => Number(vote.attesterIndex ?? vote.aggregationBits.getSingleTrueBit());
  return {
    ...api,
    submitPoolAttestationsV2: ({ body }) =>
      api.submitPoolAttestationsV2({ body: body.filter((each) => !isAbsent(voter(each))) }),
    submitPoolSyncCommitteeSignatures: ({ body }) =>
      api.submitPoolSyncCommitteeSignatures({ body: body.filter((each) => !isAbsent(Number(each.validatorIndex))) }),
  };
}

it.each([
  {
    name: "through every fork",
    fork: "phase0",
    forks: { ...EVERY_FORK, altair: 3, bellatrix: 3 },
    epochs: 9,
    oneIn: 5,
  },
  { name: "in a leak", fork: "fulu", epochs: 8, oneIn: 2 },
  { name: "in a leak under phase0", fork: "phase0", epochs: 8, oneIn: 2 },
])("rewards add up to the change of every balance $name", async ({ fork, forks, epochs, oneIn }) => {
  const node = await startLocalNode(fork, forks, {}, undefined, { prepare });
  const { api, spec } = node;
  const { runSlot } = await attachValidators(
    node,
    withAbsent(api, (index) => index % oneIn === 1),
  );
  const lastSlot = spec.startSlot(epochs);
  for (let slot = 0; slot <= lastSlot; slot++) await runSlot(slot);

  const balancesAt = async (stateId) =>
    (await api.getStateValidatorBalances({ stateId })).data.map(({ balance }) => balance);
  const expected = await balancesAt(0);
  const seen = new Set();
  for (let slot = 1; slot <= lastSlot; slot++) {
    const epoch = spec.epochAt(slot) - 2;
    if (slot === spec.startSlot(epoch + 2) && epoch >= 0) {
      const { idealRewards, totalRewards } = (await api.getAttestationsRewards({ epoch })).data;
      for (const { validatorIndex, ...parts } of totalRewards) {
        for (const [part, amount = 0n] of Object.entries(parts)) {
          expected[validatorIndex] += amount;
          if (amount < 0n) seen.add(part);
        }
      }
      const ideal = idealRewards.find(({ effectiveBalance }) => effectiveBalance === 32_000_000_000n);
      expect(totalRewards.map(({ target }) => target)).toContain(ideal.target);
    }
    const { proposerIndex, total } = (await api.getBlockRewards({ blockId: slot })).data;
    expected[Number(proposerIndex)] += total;
    if (spec.forkAtSlot(slot) !== "phase0") {
      for (const { validatorIndex, reward } of (await api.getSyncCommitteeRewards({ blockId: slot })).data) {
        expected[validatorIndex] += reward;
      }
    }
    expect(await balancesAt(slot), `slot ${slot}`).toEqual(expected);
  }
  expect([...seen]).toEqual(expect.arrayContaining(["source", "target", ...(oneIn === 2 ? ["inactivity"] : [])]));
  await expect(api.getAttestationsRewards({ epoch: epochs - 1 })).rejects.toMatchObject({ code: 404 });
});

it("a block's slashings pay its proposer, and a sync member loses no more than it has", async () => {
  const broke = (state) => {
    prepare(state);
    for (let index = 0; index < 64; index++) state.balances.set(index, 7);
  };
  const node = await startLocalNode("fulu", {}, {}, undefined, { prepare: broke });
  const { api } = node;
  const { runSlot } = await attachValidators(
    node,
    withAbsent(api, () => true),
  );
  await runSlot(0);
  const proposer = (await api.getProposerDutiesV2({ epoch: 0 })).data[1].validatorIndex;
  const [first, second] = [1, 2].map((offset) => (proposer + offset) % 64);
  await api.submitPoolProposerSlashings({ body: operationsOf(node).proposerSlashing(first) });
  await api.submitPoolAttesterSlashingsV2({ body: operationsOf(node).attesterSlashing(second) });
  await runSlot(1);

  const each = 32_000_000_000n / 4096n;
  const { data } = await api.getBlockRewards({ blockId: 1 });
  expect(data).toMatchObject({ proposerSlashings: each, attesterSlashings: each, total: 2n * each });
  const losses = (await api.getSyncCommitteeRewards({ blockId: 1 })).data.filter(
    ({ validatorIndex }) => validatorIndex !== proposer,
  );
  expect(losses.length).toBeGreaterThan(20);
  for (const { validatorIndex, reward } of losses)
    expect(reward).toBe([first, second].includes(validatorIndex) ? 0n : -7n);
});

it("a validator is live in the epochs in which it voted or proposed", async () => {
  const node = await startLocalNode("fulu");
  const { api } = node;
  const silent = { ...withAbsent(api, (index) => index % 2 === 1), publishAggregateAndProofsV2: async () => {} };
  const { runSlot } = await attachValidators(node, silent);
  for (let slot = 0; slot < 8; slot++) await runSlot(slot);
  const proposers = (await api.getProposerDutiesV2({ epoch: 0 })).data
    .slice(1)
    .map(({ validatorIndex }) => validatorIndex);
  const body = Array.from({ length: 65 }, (_, index) => BigInt(index));
  const liveIn = async (epoch) => (await api.getLiveness({ epoch, body })).data.map(({ isLive }) => isLive);
  expect(await liveIn(0)).toEqual(body.map((_, index) => index < 64 && (index % 2 === 0 || proposers.includes(index))));
  expect(await liveIn(1)).not.toContain(true);
  await expect(liveIn(3)).rejects.toMatchObject({ code: 400 });
});
