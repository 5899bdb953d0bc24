// The client against a scripted node. `api-server`'s tests run it against a real one.
import { PassThrough } from "node:stream";
import { ApiError } from "@cresset/api";
import { interopSecretKey } from "@cresset/crypto";
import { localSpec, ManualClock, SlotClock, slotDeadlines } from "@cresset/spec";
import { localSigner, ValidatorClient } from "@cresset/validator";
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, it, onTestFinished, vi } from "vitest";

const spec = localSpec({ preset: "minimal", fork: "fulu" });
const deadlines = slotDeadlines(spec, "fulu");
const keys = [0, 1, 2].map(interopSecretKey);
const root = (byte) => new Uint8Array(32).fill(byte);
const identity = (validatorIndex) => ({ validatorIndex, pubkey: keys[validatorIndex].publicKey });
const attesterDuty = (index, slot) => ({
  ...identity(index),
  slot,
  committeeIndex: index,
  committeeLength: 1,
  validatorCommitteeIndex: 0,
});
const voteData = (slot, target = spec.epochAt(slot)) => ({
  slot: BigInt(slot),
  index: 0n,
  beaconBlockRoot: root(9),
  source: { epoch: 0n, root: root(0) },
  target: { epoch: BigInt(target), root: root(9) },
});

/** Starts in slot 16, so that 17 is the first with duties. By default all three validators vote in it. */
function start(overrides = {}) {
  const clock = new ManualClock(0);
  const slotClock = new SlotClock(spec, 0, clock);
  clock.set(slotClock.startOf(16));
  const streams = [];
  const votes = [];
  const outcomes = [];
  const api = {
    async eventstream(_request, signal) {
      const events = new PassThrough({ objectMode: true });
      signal.addEventListener("abort", () => events.end());
      streams.push(events);
      return events;
    },
    postStateValidators: async () => ({
      data: keys.map((key, index) => ({ index, validator: { pubkey: key.publicKey } })),
    }),
    getProposerDutiesV2: async () => ({ dependentRoot: root(1), data: [] }),
    getSyncCommitteeDuties: async () => ({ data: [] }),
    getAttesterDuties: async () => ({
      dependentRoot: root(1),
      data: [0, 1, 2].map((index) => attesterDuty(index, 17)),
    }),
    produceAttestationData: async ({ slot }) => ({ data: voteData(slot) }),
    submitPoolAttestationsV2: async ({ body }) => void votes.push(...body),
    prepareBeaconCommitteeSubnet: async () => {},
    prepareSyncCommitteeSubnets: async () => {},
    ...overrides,
  };
  const client = ValidatorClient.start({
    api,
    slotClock,
    genesisValidatorsRoot: root(7),
    signer: localSigner(keys),
    logger: pino({ level: "silent" }),
    registry: new Registry(),
    onOutcome: (outcome) => outcomes.push(outcome),
  });
  onTestFinished(() => client.stop());
  return {
    client,
    votes,
    outcomes,
    streams,
    goTo: (slot, offset = 0) => clock.set(slotClock.startOf(slot) + offset),
    setHead: (slot, dependentRoot = root(1)) =>
      streams.at(-1).write({
        topic: "head_v2",
        data: {
          data: { slot, block: root(9), currentEpochDependentRoot: dependentRoot, nextEpochDependentRoot: root(8) },
        },
      }),
    outcome: (duty, slot) =>
      vi.waitUntil(() => outcomes.find((each) => each.duty === duty && each.slot === slot), {
        timeout: 60_000,
        interval: 2,
      }),
  };
}

it("votes as soon as the slot's block is the head", async () => {
  const node = start();
  node.goTo(17);
  node.setHead(16);
  await node.outcome("proposal", 17);
  expect(node.votes).toEqual([]);
  node.setHead(17);
  expect(await node.outcome("attestation", 17)).toMatchObject({ published: 3, failures: [] });
});

it("votes at the deadline when no block comes, even without events", async () => {
  const node = start({ eventstream: () => Promise.reject(new Error("no events")) });
  node.goTo(17, deadlines.attestation - 1);
  await node.outcome("proposal", 17);
  expect(node.votes).toEqual([]);
  node.goTo(17, deadlines.attestation);
  expect(await node.outcome("attestation", 17)).toMatchObject({ published: 3, failures: [] });
});

it("opens the event stream again after it ends", async () => {
  const node = start();
  node.streams[0].end();
  node.goTo(17);
  await node.outcome("proposal", 17);
  node.goTo(18);
  await vi.waitUntil(() => node.streams.length === 2);
  node.setHead(18);
  await node.outcome("attestation", 18);
});

it("asks for duties again only when their dependent root changes, and never votes twice in an epoch", async () => {
  let answer = { dependentRoot: root(1), data: [attesterDuty(0, 17), attesterDuty(1, 22)] };
  let asked = 0;
  const node = start({
    async getAttesterDuties({ epoch }) {
      if (epoch > 2) return { dependentRoot: root(8), data: [] };
      asked++;
      return answer;
    },
  });
  const askedBy = [];
  for (const slot of [17, 18]) {
    node.goTo(slot);
    node.setHead(slot);
    await node.outcome("attestation", slot);
    askedBy.push(asked);
  }
  expect(askedBy[1]).toBe(askedBy[0]);
  answer = { dependentRoot: root(2), data: [attesterDuty(0, 19), attesterDuty(1, 19)] };
  node.goTo(19);
  node.setHead(19, root(2));
  expect((await node.outcome("attestation", 19)).failures).toEqual([expect.stringContaining("Refused to sign a vote")]);
  expect(node.votes.map((vote) => [vote.attesterIndex, vote.data.slot])).toEqual([
    [0n, 17n],
    [1n, 19n],
  ]);
});

it("goes on with the other duties and committees when some fail", async () => {
  const node = start({
    getProposerDutiesV2: async () => ({ dependentRoot: root(1), data: [{ ...identity(0), slot: 17 }] }),
    produceBlockV3: () => Promise.reject(new ApiError(503, "no engine")),
    submitPoolAttestationsV2: () => Promise.reject(new ApiError(400, "some", [{ index: 1, message: "late" }])),
    async getAggregatedAttestationV2({ committeeIndex }) {
      if (committeeIndex === 1) throw new ApiError(404, "no votes");
      return { data: { ...spec.types.fulu.Attestation.defaultValue(), data: voteData(17) } };
    },
    publishAggregateAndProofsV2: async () => {},
  });
  node.goTo(17, deadlines.aggregate);
  expect(await node.outcome("proposal", 17)).toMatchObject({ published: 0, failures: ["no engine"] });
  expect(await node.outcome("attestation", 17)).toMatchObject({ published: 2, failures: ["late"] });
  expect(await node.outcome("aggregate", 17)).toMatchObject({ published: 2, failures: ["no votes"] });
});

it("signs neither a block nor a vote other than the one it asked for", async () => {
  const block = { ...spec.types.fulu.BeaconBlock.defaultValue(), slot: 900n };
  const node = start({
    getProposerDutiesV2: async () => ({ dependentRoot: root(1), data: [{ ...identity(0), slot: 17 }] }),
    produceBlockV3: async () => ({ version: "fulu", data: { block } }),
    produceAttestationData: async () => ({ data: voteData(17, 900) }),
  });
  node.goTo(17, deadlines.attestation);
  expect((await node.outcome("proposal", 17)).failures).toEqual([expect.stringContaining("in slot 900")]);
  expect((await node.outcome("attestation", 17)).failures).toEqual([expect.stringContaining("target 900")]);
});

it("gives up on a node that never answers, and stops without a further signature", async () => {
  const produceAttestationData = vi.fn(
    (_request, signal) =>
      new Promise((_resolve, reject) => signal.addEventListener("abort", () => reject(signal.reason))),
  );
  const data = [attesterDuty(0, 17), attesterDuty(1, 19)];
  const node = start({ produceAttestationData, getAttesterDuties: async () => ({ dependentRoot: root(1), data }) });
  node.goTo(17, deadlines.attestation);
  await vi.waitUntil(() => produceAttestationData.mock.calls.length === 1);
  node.goTo(19, deadlines.attestation);
  expect((await node.outcome("attestation", 17)).failures).toEqual(["It took too long"]);
  await vi.waitUntil(() => produceAttestationData.mock.calls.length === 2);
  await node.client.stop();
  expect(node.votes).toEqual([]);
  expect(node.outcomes.filter(({ slot, failures }) => slot === 19 && failures.length > 0)).toEqual([]);
});

it("names one aggregator of each committee an epoch ahead, and tells the node again shortly before", async () => {
  const told = [];
  const duties = [attesterDuty(0, 17), attesterDuty(1, 24), { ...attesterDuty(2, 24), committeeIndex: 1 }];
  const node = start({
    getAttesterDuties: async ({ epoch }) => ({
      dependentRoot: root(1),
      data: duties.filter(({ slot }) => spec.epochAt(slot) === epoch),
    }),
    prepareBeaconCommitteeSubnet: async ({ body }) =>
      void told.push(body.map(({ slot, validatorIndex, isAggregator }) => [slot, validatorIndex, isAggregator])),
  });
  const ofSlot24 = [
    [24, 1, true],
    [24, 2, false],
  ];
  await expect.poll(() => told).toEqual([[[17, 0, true]], ofSlot24]);
  for (const slot of [20, 21]) {
    node.goTo(slot, deadlines.payloadAttestation);
    await node.outcome("aggregate", slot);
  }
  await expect.poll(() => told.slice(2)).toEqual([ofSlot24]);
});

it("subscribes to the next sync committee's subnets before its period", async () => {
  const told = [];
  const node = start({
    getSyncCommitteeDuties: async ({ epoch }) => ({
      data: epoch < 8 ? [] : [{ ...identity(1), validatorSyncCommitteeIndices: [3, 17] }],
    }),
    prepareSyncCommitteeSubnets: async ({ body }) => void told.push(...body),
  });
  node.goTo(spec.startSlot(7), deadlines.payloadAttestation);
  await expect.poll(() => told).toEqual([{ validatorIndex: 1, syncCommitteeIndices: [3, 17], untilEpoch: 16 }]);
});
