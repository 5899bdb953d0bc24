import { fromHex } from "@cresset/crypto";
import { localSpec } from "@cresset/spec";
import { memoryMedium } from "@cresset/storage";
import { DEFAULT_SLASHER_LIMITS, Slasher } from "@cresset/watch";
import fc from "fast-check";
import { Registry } from "prom-client";
import { expect, onTestFinished, test } from "vitest";
import { accepted, LocalNetwork } from "../../chain/test/support/local-network.ts";
import { votersOf } from "../src/slasher/ballot.ts";
import { EpochFiles } from "../src/slasher/epoch-files.ts";
import { VoteHistory } from "../src/slasher/vote-history.ts";

async function startSlasher(network, disk = memoryMedium().disk) {
  const published = [];
  const gossip = { publish: async (topic) => published.push(topic) };
  const slasher = await Slasher.start({
    ...network,
    gossip,
    disk,
    limits: DEFAULT_SLASHER_LIMITS,
    logger: network.log,
    registry: new Registry(),
  });
  onTestFinished(() => slasher.close());
  await slasher.run();
  return { slasher, published, disk };
}

/** Lets the slasher look, and gives those whom the block of `slot` slashes. */
async function slashedIn(network, slasher, slot) {
  await network.moveTo(slot);
  await slasher.run();
  await slasher.run();
  await network.propose(slot);
  return network.chain.head.state.validators.slashedIndices();
}

async function voterOf(network, slot) {
  const [committee] = await network.committees(slot);
  return { seat: 1, validator: committee[1] };
}

test.each(["phase0", "fulu", "gloas"])(
  "under %s, a double vote that gossip ignores ends in a slashing on chain",
  async (fork) => {
    const network = await LocalNetwork.start(fork);
    const { slasher, published } = await startSlasher(network);
    const [, first] = await network.run(1, 2);
    const { seat, validator } = await voterOf(network, 2);
    const other = await network.attestation(2, 0, seat, { beaconBlockRoot: fromHex(first.root) });
    const forged = { ...other, signature: (await network.attestation(2, 0, 0)).signature };

    await network.pools.submitAttestation(forged);
    expect(await slashedIn(network, slasher, 3)).toEqual([]);
    expect(await network.pools.submitAttestation(other)).toMatchObject({ rule: "vote_already_seen" });
    expect(await slashedIn(network, slasher, 4)).toEqual([validator]);
    expect(published).toEqual(["attester_slashing"]);
  },
);

test("a surround vote ends in a slashing on chain, across a restart, and honest votes in none", async () => {
  const network = await LocalNetwork.start("fulu");
  const before = await startSlasher(network);
  for (let slot = 1; slot <= 32; slot++) {
    await network.run(slot, slot);
    await before.slasher.run();
  }
  await before.slasher.close();
  const { slasher, published } = await startSlasher(network, before.disk);
  await network.moveTo(33);
  await network.propose(33);
  const { seat, validator } = await voterOf(network, 33);
  accepted(
    await network.pools.submitAttestation(
      await network.attestation(33, 0, seat, { source: { epoch: 0n, root: new Uint8Array(32) } }),
    ),
  );

  expect(await slashedIn(network, slasher, 34)).toEqual([validator]);
  expect([before.published, published]).toEqual([[], ["attester_slashing"]]);
  expect(network.warnings).toMatchObject([{ offence: "surround_vote", validators: `${validator}` }]);
});

test.each(["fulu", "gloas"])(
  "under %s, a double proposal that gossip ignores ends in a slashing on chain",
  async (fork) => {
    const network = await LocalNetwork.start(fork);
    const { slasher, published } = await startSlasher(network);
    await network.moveTo(1);
    const twin = await network.producer.block({
      ...(await network.blockRequest(1)),
      graffiti: new Uint8Array(32).fill(1),
    });
    const proposer = Number((await network.propose(1)).block.proposerIndex);
    const send = (signer) =>
      network.chain.importBlock(
        { message: twin.block, signature: network.sign(signer, "BEACON_PROPOSER", 1, fromHex(twin.root)) },
        "gossip",
      );

    await send((proposer + 1) % 64);
    expect(await slashedIn(network, slasher, 2)).toEqual([]);
    expect(await send(proposer)).toMatchObject({ rule: "block_repeat_proposal" });
    expect(await slashedIn(network, slasher, 3)).toEqual([proposer]);
    expect(published).toEqual(["proposer_slashing"]);
  },
);

const spec = localSpec({ preset: "minimal", fork: "fulu" });
const COMMITTEES = [Uint32Array.of(3, 0, 1), Uint32Array.of(2, 900)];

function ballotOf({ source, target, head = 0, bits = 0b11111 }) {
  const data = spec.types.phase0.AttestationData.defaultValue();
  Object.assign(data, {
    slot: BigInt(head),
    source: { ...data.source, epoch: BigInt(source) },
    target: { ...data.target, epoch: BigInt(target) },
  });
  return { data, signature: new Uint8Array(96).fill(bits), committees: COMMITTEES, bits: Uint8Array.of(bits) };
}

function isSlashable({ data: first }, { data: second }) {
  const isDouble =
    first.target.epoch === second.target.epoch && !spec.types.phase0.AttestationData.equals(first, second);
  return isDouble || (first.source.epoch < second.source.epoch && second.target.epoch < first.target.epoch);
}

const openHistory = async (disk, limits = DEFAULT_SLASHER_LIMITS) => {
  const files = await EpochFiles.open(disk, limits);
  return { files, history: await VoteHistory.open(spec, files) };
};

test("in any order and across restarts, it finds exactly those whom a search of all pairs finds", async () => {
  const step = fc.record({
    target: fc.integer({ min: 0, max: 8 }),
    age: fc.oneof({ arbitrary: fc.constant(1), weight: 4 }, fc.integer({ min: -2, max: 6 })),
    head: fc.oneof({ arbitrary: fc.constant(0), weight: 8 }, fc.constant(1)),
    bits: fc.integer({ min: 1, max: 31 }),
    next: fc.constantFrom("on", "on", "on", "crash", "stop"),
  });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 12 }), async (steps) => {
    const { disk } = memoryMedium();
    let { history } = await openHistory(disk);
    const ballots = steps.map((each) => ballotOf({ ...each, source: Math.max(0, each.target - each.age) }));
    const found = new Set();
    for (const [position, { target, next }] of steps.entries()) {
      for (const { ballots: pair, validators } of await history.add(target, [ballots[position]])) {
        expect(isSlashable(...pair)).toBe(true);
        for (const each of pair) expect([...votersOf(each)]).toEqual(expect.arrayContaining(validators));
        for (const validator of validators) found.add(validator);
      }
      if (next === "stop") await history.summarize(0, "now");
      if (next !== "on") ({ history } = await openHistory(disk));
    }
    const guilty = ballots.flatMap((first) =>
      ballots.flatMap((second) =>
        isSlashable(first, second) ? [...votersOf(first)].filter((each) => votersOf(second).includes(each)) : [],
      ),
    );
    expect(found).toEqual(new Set(guilty));
  });
  await fc.assert(property, { seed: 1, numRuns: 400 });
});

test("a vote that surrounds one of thousands of epochs before is found", async () => {
  const { disk } = memoryMedium();
  const first = await openHistory(disk);
  await first.history.add(11, [ballotOf({ source: 10, target: 11 })]);
  await first.history.summarize(4000, "now");
  const { history } = await openHistory(disk);
  expect(await history.add(4000, [ballotOf({ source: 9, target: 4000, bits: 0b10000 })])).toMatchObject([
    { kind: "surround_vote", validators: [900] },
  ]);
});

test("a torn file loses its end alone, and goes on", async () => {
  const { disk } = memoryMedium();
  await (await openHistory(disk)).history.add(1, [ballotOf({ source: 0, target: 1, bits: 1 })]);
  await disk.append("format-1/1.votes", new Uint8Array(50).fill(7));
  await (await openHistory(disk)).history.add(1, [ballotOf({ source: 0, target: 1, bits: 2 })]);
  const conflicts = await (await openHistory(disk)).history.add(1, [ballotOf({ source: 0, target: 1, head: 1 })]);
  expect(conflicts.map(({ validators }) => validators)).toEqual([[3], [0]]);
});

test.each([
  [{ epochs: 5, bytes: 1e9 }, 5],
  [{ epochs: 4096, bytes: 1000 }, 3],
])("under the limits %j it keeps %d epochs", async (limits, count) => {
  const { disk } = memoryMedium();
  const { files, history } = await openHistory(disk, limits);
  for (let target = 1; target <= 20; target++) {
    await history.add(target, [ballotOf({ source: target - 1, target })]);
    history.forget(await files.prune(target));
  }
  expect(await disk.list("format-1")).toHaveLength(count);
  expect(files.bytes).toBe(await disk.size("format-1"));
});
