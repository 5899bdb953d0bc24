// The client against a scripted node. `api-server`'s tests run it against a real one.
import { ApiError } from "@cresset/api";
import { toHex, verifySignature } from "@cresset/crypto";
import { blindBlock, blockRootOf, computeSigningRoot, domainAt } from "@cresset/spec";
import { expect, it, vi } from "vitest";
import { attesterDuty, deadlines, identity, keys, root, spec, start, until, voteData } from "./scripted-node.ts";
import { keyringOf, memoryDisk } from "./support.ts";

it("votes as soon as the slot's block is the head", async () => {
  const node = await start();
  node.goTo(17);
  node.setHead(16);
  await node.outcome("proposal", 17);
  expect(node.votes).toEqual([]);
  node.setHead(17);
  expect(await node.outcome("attestation", 17)).toMatchObject({ published: 3, failures: [] });
});

it("votes at the deadline when no block comes, even without events", async () => {
  const node = await start({ eventstream: () => Promise.reject(new Error("no events")) });
  node.goTo(17, deadlines.attestation - 1);
  await node.outcome("proposal", 17);
  expect(node.votes).toEqual([]);
  node.goTo(17, deadlines.attestation);
  expect(await node.outcome("attestation", 17)).toMatchObject({ published: 3, failures: [] });
});

it("opens the event stream again after it ends", async () => {
  const node = await start();
  node.goTo(17);
  await node.outcome("proposal", 17);
  node.streams[0].end();
  await until(() => node.streams[0].destroyed);
  node.goTo(18);
  await vi.waitUntil(() => node.streams.length === 2);
  node.setHead(18);
  await node.outcome("attestation", 18);
});

it("asks for duties again only when their dependent root changes, and never votes twice in an epoch", async () => {
  let answer = { dependentRoot: root(1), data: [attesterDuty(0, 17), attesterDuty(1, 22)] };
  let asked = 0;
  const node = await start({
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
  const node = await start({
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
  const node = await start({
    getProposerDutiesV2: async () => ({ dependentRoot: root(1), data: [{ ...identity(0), slot: 17 }] }),
    produceBlockV3: async () => ({ version: "fulu", data: { block } }),
    produceAttestationData: async () => ({ data: voteData(17, 900) }),
  });
  node.goTo(17, deadlines.attestation);
  expect((await node.outcome("proposal", 17)).failures).toEqual([expect.stringContaining("in slot 900")]);
  expect((await node.outcome("attestation", 17)).failures).toEqual(
    Array(3).fill(expect.stringContaining("target 900")),
  );
});

it("gives up on a node that never answers, and stops without a further signature", async () => {
  const produceAttestationData = vi.fn(
    (_request, signal) =>
      new Promise((_resolve, reject) => signal.addEventListener("abort", () => reject(signal.reason))),
  );
  const data = [attesterDuty(0, 17), attesterDuty(1, 19)];
  const node = await start({
    produceAttestationData,
    getAttesterDuties: async () => ({ dependentRoot: root(1), data }),
  });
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
  const node = await start({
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
  const node = await start({
    getSyncCommitteeDuties: async ({ epoch }) => ({
      data: epoch < 8 ? [] : [{ ...identity(1), validatorSyncCommitteeIndices: [3, 17] }],
    }),
    prepareSyncCommitteeSubnets: async ({ body }) => void told.push(...body),
  });
  node.goTo(spec.startSlot(7), deadlines.payloadAttestation);
  await expect.poll(() => told).toEqual([{ validatorIndex: 1, syncCommitteeIndices: [3, 17], untilEpoch: 16 }]);
});

const everyEpoch = {
  getAttesterDuties: async ({ epoch }) => ({
    dependentRoot: root(1),
    data: [attesterDuty(0, spec.startSlot(epoch) + 1)],
  }),
};

it("records all votes of a slot in one synced write", async () => {
  const disk = memoryDisk();
  const node = await start({}, { keyring: await keyringOf(keys, root(7), false, disk) });
  node.goTo(17, deadlines.attestation);
  expect((await node.outcome("attestation", 17)).published).toBe(3);
  expect(disk.synced).toHaveLength(1);
});

it("warns, signs nothing while the clock is four hours ahead, and resumes when it is back", async () => {
  const node = await start(everyEpoch);
  const ahead = 17 + (4 * 3_600_000) / spec.config.SLOT_DURATION_MS;
  node.goTo(17, deadlines.attestation);
  await node.outcome("attestation", 17);
  node.goTo(ahead, deadlines.attestation);
  await until(() => node.logs.some(({ msg }) => msg.startsWith("The clock is far ahead")));
  node.goTo(24);
  node.goTo(25, deadlines.attestation);
  await node.outcome("attestation", 25);
  expect(node.logs.map(({ msg }) => msg)).toContain("The clock was set back");
  expect(node.votes.map(({ data }) => data.slot)).toEqual([17n, 25n]);
  expect(node.logs.find(({ msg }) => msg === "Epoch summary")).toMatchObject({ keys: 3, validators: 3 });
});

it("clears keys after two silent epochs, and never one that was seen elsewhere", async () => {
  const asked = [];
  const node = await start(
    {
      getAttesterDuties: async ({ epoch, body }) => ({
        dependentRoot: root(1),
        data: body.map((index) => attesterDuty(index, spec.startSlot(epoch))),
      }),
      async getLiveness({ epoch, body }) {
        asked.push(epoch);
        // Validator 0 shows its own votes from before the start.
        return { data: body.map((index) => ({ index, isLive: index === 1n || (index === 0n && epoch === 2) })) };
      },
    },
    { keyring: await keyringOf(keys, root(7), true) },
  );
  for (let slot = 17; slot <= 40; slot++) {
    node.goTo(slot, deadlines.payloadAttestation);
    await node.outcome("registration", slot);
    await node.outcome("attestation", slot);
  }
  expect(node.votes.map((vote) => `${vote.attesterIndex}@${vote.data.slot}`)).toEqual(["0@40", "2@40"]);
  expect(node.keyring.keysIn("doppelganger")).toEqual([toHex(keys[1].publicKey)]);
  expect([...new Set(asked)]).toEqual([3, 4]);
});

it("warns of another fee recipient, and sends the graffiti", async () => {
  const published = [];
  const node = await start(
    {
      getProposerDutiesV2: async () => ({ dependentRoot: root(1), data: [{ ...identity(0), slot: 17 }] }),
      async produceBlockV3({ randaoReveal, graffiti }) {
        const block = { ...spec.types.fulu.BeaconBlock.defaultValue(), slot: 17n };
        Object.assign(block.body, { randaoReveal, graffiti });
        Object.assign(block.body.executionPayload, { blockHash: root(3), timestamp: spec.timestampAt(0n, 17) });
        return { version: "fulu", data: { block } };
      },
      publishBlockV2: async ({ body }) => ({ status: published.push(body.signedBlock) && 200 }),
    },
    { settings: { feeRecipient: new Uint8Array(20).fill(1), graffiti: "hi" } },
  );
  node.goTo(17);
  expect(await node.outcome("proposal", 17)).toMatchObject({ published: 1, failures: [] });
  expect(toHex(published[0].message.body.graffiti)).toBe("0x6869".padEnd(66, "0"));
  expect(node.logs.find(({ msg }) => msg.includes("another fee recipient")).actual).toBe("0x".padEnd(42, "0"));
});

it("aggregates with the middleware's joined proofs when distributed, asking once for a whole epoch", async () => {
  const [requests, aggregates, joined] = [[], [], new Uint8Array(96).fill(5)];
  const duties = [attesterDuty(0, 17), { ...attesterDuty(1, 17), committeeIndex: 0 }, attesterDuty(2, 20)];
  const node = await start(
    {
      getAttesterDuties: async ({ epoch }) => ({ dependentRoot: root(1), data: epoch === 2 ? duties : [] }),
      async submitBeaconCommitteeSelections({ body }) {
        requests.push(body.map(({ slot }) => slot));
        return { data: body.map((share) => ({ ...share, selectionProof: joined })) };
      },
      getAggregatedAttestationV2: async () => ({
        data: { ...spec.types.fulu.Attestation.defaultValue(), data: voteData(17) },
      }),
      publishAggregateAndProofsV2: async ({ body }) => void aggregates.push(...body),
    },
    { isDistributed: true },
  );
  await until(() => requests.length > 0);
  node.goTo(17, deadlines.aggregate);
  await node.outcome("aggregate", 17);
  expect(requests).toEqual([[17, 17, 20]]);
  expect(aggregates.map(({ message }) => [message.aggregatorIndex, message.selectionProof])).toEqual([
    [0n, joined],
    [1n, joined],
  ]);
});

it("signs a builder's blinded block with the whole block's root, on a node that has only the older duties route", async () => {
  const [factors, published] = [[], []];
  const block = { ...spec.types.fulu.BeaconBlock.defaultValue(), slot: 17n };
  const node = await start(
    {
      getProposerDutiesV2: () => Promise.reject(new ApiError(404, "no such route")),
      getProposerDuties: async () => ({ dependentRoot: root(1), data: [{ ...identity(0), slot: 17 }] }),
      async produceBlockV3({ randaoReveal, builderBoostFactor }) {
        factors.push(builderBoostFactor);
        block.body.randaoReveal = randaoReveal;
        Object.assign(block.body.executionPayload, { blockHash: root(3), timestamp: spec.timestampAt(0n, 17) });
        return { version: "fulu", data: blindBlock(spec, block) };
      },
      publishBlindedBlockV2: async ({ body }) => ({ status: published.push(body) && 202 }),
    },
    { settings: { builder: true, builderBoostFactor: 90n } },
  );
  node.goTo(17);
  expect(await node.outcome("proposal", 17)).toMatchObject({ published: 1, failures: [] });
  const signingRoot = computeSigningRoot(blockRootOf(spec, block), domainAt(spec, root(7), "BEACON_PROPOSER", 2));
  expect([factors, verifySignature(keys[0].publicKey, signingRoot, published[0].signature)]).toEqual([[90n], true]);
});

it("votes on the older head event of a node that knows no other", async () => {
  const votes = [];
  const node = await start({
    submitPoolAttestationsV2: async ({ body }) => void votes.push(...body),
    async eventstream({ topics }) {
      if (topics.join() !== "head") throw new ApiError(400, "unknown topic");
      const roots = { block: root(9), previousDutyDependentRoot: root(1), currentDutyDependentRoot: root(8) };
      return (async function* () {
        yield { topic: "head", data: { slot: 17, ...roots } };
        await until(() => votes.length > 0);
      })();
    },
  });
  node.goTo(17);
  expect(await node.outcome("attestation", 17)).toMatchObject({ published: 3, failures: [] });
});
