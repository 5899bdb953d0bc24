import { aggregateSignatures, fromHex, interopSecretKey, toHex } from "@cresset/crypto";
import { BitArray, UINT64_MAX } from "@cresset/spec";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Aggregator } from "../src/pools/aggregator.ts";
import { accepted, countOf, LocalNetwork } from "./support/local-network.ts";

const UNKNOWN = new Uint8Array(32).fill(9);
const OTHER_SIGNATURE = interopSecretKey(0).sign(UNKNOWN);
const outcome = (verdict) => `${verdict.kind} ${verdict.rule ?? verdict.until?.kind ?? ""}`.trim();

async function atSlotOne(fork, options = {}) {
  const network = await LocalNetwork.start(fork);
  await network.moveTo(1);
  await network.propose(1, options);
  return network;
}

/** Submits each message in turn. A refused one must not stand in the way of the good one that follows. */
async function expectOutcomes(submit, cases) {
  const outcomes = [];
  for (const [, ...parameters] of cases) outcomes.push(outcome(await submit(...parameters)));
  expect(outcomes).toEqual(cases.map(([expected]) => expected));
}

describe.each(["phase0", "deneb", "electra", "gloas"])("in %s", (fork) => {
  const isSingle = fork === "electra" || fork === "gloas";

  it("an attestation is judged by named rules", async () => {
    const network = await atSlotOne(fork);
    const good = await network.attestation(1, 1, 2);
    const withData = (change) => ({ ...good, data: { ...good.data, ...change } });
    const ofFormat = isSingle
      ? [
          [
            "reject vote_format",
            { data: good.data, signature: good.signature, aggregationBits: BitArray.fromSingleBit(4, 2) },
          ],
          ["reject vote_data_index", withData({ index: 2n })],
          [fork === "gloas" ? "reject vote_payload_index" : "reject vote_data_index", withData({ index: 1n })],
          ["reject vote_committee_index", { ...good, committeeIndex: UINT64_MAX }],
          ["reject vote_not_in_committee", { ...good, committeeIndex: 0n }],
          ["reject vote_not_in_committee", { ...good, attesterIndex: 2n ** 53n + 1n }],
        ]
      : [
          ["reject vote_format", { data: good.data, signature: good.signature, attesterIndex: 0n, committeeIndex: 0n }],
          ["reject vote_committee_index", withData({ index: 2n })],
          ["reject vote_not_single", { ...good, aggregationBits: BitArray.fromBitLen(4) }],
          ["reject vote_not_single", { ...good, aggregationBits: BitArray.fromBoolArray([true, false, true, false]) }],
          ["reject vote_bits_length", { ...good, aggregationBits: BitArray.fromSingleBit(5, 2) }],
        ];
    await expectOutcomes(
      (...parameters) => network.pools.submitAttestation(...parameters),
      [
        ...ofFormat,
        ["ignore vote_future_slot", withData({ slot: 2n })],
        ["ignore vote_before_block", withData({ slot: 0n })],
        ["reject vote_target_epoch", withData({ target: { ...good.data.target, epoch: UINT64_MAX } })],
        ["reject vote_target_root", withData({ target: { epoch: 0n, root: good.data.beaconBlockRoot } })],
        ["wait block", withData({ beaconBlockRoot: UNKNOWN })],
        ["reject vote_subnet", good, 2],
        ["reject vote_signature", { ...good, signature: OTHER_SIGNATURE }],
        ["reject vote_signature", { ...good, signature: new Uint8Array(96) }],
        ["accept", good, 3],
        ["ignore vote_already_seen", good],
      ],
    );
    expect(await network.registry.metrics()).toContain(
      '{message="attestation",verdict="reject",rule="vote_signature"} 2',
    );
  });

  it("a vote is taken until the end of its window, give or take the clocks' disparity", async () => {
    const network = await atSlotOne(fork);
    const [inTime, tooLate] = [await network.attestation(1, 0, 0), await network.attestation(1, 0, 1)];
    const slotAfter = fork === "phase0" ? 34 : 16;
    await network.moveTo(slotAfter, 500);
    accepted(await network.pools.submitAttestation(inTime));
    await network.moveTo(slotAfter, 501);
    expect(outcome(await network.pools.submitAttestation(tooLate))).toBe("ignore vote_too_old");
  });

  it("an aggregate is judged by named rules", async () => {
    const network = await atSlotOne(fork);
    const [committee, others] = await network.committees(1);
    const aggregateWith = async (seat) => {
      const { dataRoot } = accepted(await network.pools.submitAttestation(await network.attestation(1, 0, seat)));
      return network.producer.aggregate(1, dataRoot, 0);
    };
    const [one, two, three] = [await aggregateWith(0), await aggregateWith(1), await aggregateWith(2)];
    const by = (seat, aggregate) => network.signedAggregate(1, committee[seat], aggregate);
    const good = by(0, two);
    const twoCommittees = { ...two, committeeBits: BitArray.fromBoolArray([true, true, false, false]) };
    await expectOutcomes(
      (signed) => network.pools.submitAggregate(signed),
      [
        [
          isSingle ? "reject aggregate_committee_count" : "reject vote_format",
          { ...good, message: { ...good.message, aggregate: twoCommittees } },
        ],
        ["reject aggregate_empty", by(0, { ...two, aggregationBits: BitArray.fromBitLen(4) })],
        ["reject vote_bits_length", by(0, { ...two, aggregationBits: BitArray.fromSingleBit(3, 0) })],
        ["reject aggregator_not_in_committee", network.signedAggregate(1, others[0], two)],
        [
          "reject aggregator_selection_proof",
          { ...good, message: { ...good.message, selectionProof: OTHER_SIGNATURE } },
        ],
        ["reject aggregator_signature", { ...good, signature: OTHER_SIGNATURE }],
        ["reject aggregate_signature", by(0, { ...two, signature: one.signature })],
        ["accept", good],
        ["ignore aggregate_already_seen", by(1, one)],
        ["ignore aggregator_already_seen", by(0, three)],
        ["accept", by(1, three)],
      ],
    );
  });
});

describe("an accepted vote", () => {
  it("gets through once when it comes twice at the same time, and weighs in fork choice from the next slot", async () => {
    const network = await atSlotOne("fulu");
    const vote = await network.attestation(1, 0, 0);
    const verdicts = await Promise.all([vote, vote].map((each) => network.pools.submitAttestation(each)));
    expect(verdicts.map(outcome)).toEqual(["accept", "ignore vote_already_seen"]);
    await network.moveTo(2);
    expect(network.chain.forkChoice.viableLeaves()).toMatchObject([{ weight: 32_000_000_000n }]);
  });

  it("leaves its pool once no block can take it", async () => {
    const network = await atSlotOne("gloas");
    await network.vote(1);
    const { root } = network.chain.head;
    await network.run(17, 17);
    expect(network.pools.attestations.votes().map(({ data }) => data.slot)).toEqual([17n, 17n]);
    expect(network.producer.contribution(1, root, 0)).toBeUndefined();
    expect(network.pools.payloadVotes.aggregates(1)).toEqual([]);
  });

  it("of another branch's shuffling stays out of our blocks", async () => {
    const network = await atSlotOne("fulu");
    await network.run(3, 3);
    const [vote] = network.pools.attestations.votes();
    vote.committee = vote.committee.toReversed();
    const { block } = (await network.run(4, 4))[4];
    expect(block.body.attestations.map((each) => each.committeeBits.getTrueBitIndexes())).toEqual([[1]]);
  });
});

describe("sync committee", () => {
  it("messages are judged by named rules", async () => {
    const network = await atSlotOne("altair");
    const members = await network.syncMembers(1);
    const outsider = [...Array(64).keys()].find((validator) => !members.includes(validator));
    const good = network.syncMessage(1, members[9]);
    await expectOutcomes(
      (...parameters) => network.pools.submitSyncMessage(...parameters),
      [
        ["ignore sync_not_current_slot", { ...good, slot: 2n }],
        ["ignore sync_not_current_slot", { ...good, slot: UINT64_MAX }],
        ["reject sync_not_in_committee", network.syncMessage(1, outsider)],
        ["reject sync_not_in_committee", { ...good, validatorIndex: UINT64_MAX }],
        ["reject sync_not_in_committee", { ...network.syncMessage(1, outsider), beaconBlockRoot: UNKNOWN }],
        ["reject sync_not_in_committee", good, 0],
        ["reject sync_message_signature", { ...good, beaconBlockRoot: UNKNOWN }],
        ["accept", good, 1],
        ["ignore sync_message_already_seen", good],
      ],
    );
    const { aggregationBits } = network.producer.contribution(1, network.chain.head.root, 1);
    expect(aggregationBits.getTrueBitIndexes()).toEqual([1]);
  });

  it("of a branch that has drawn its own is not held against the peer", async () => {
    const network = await atSlotOne("altair");
    const slot = 2 * 8 * network.chain.spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD;
    await network.moveTo(slot);
    const members = await network.syncMembers(slot);
    const outsider = [...Array(64).keys()].find((validator) => !members.includes(validator));
    const onOurBranch = network.syncMessage(slot, outsider);
    await expectOutcomes(
      (message) => network.pools.submitSyncMessage(message),
      [
        ["reject sync_not_in_committee", onOurBranch],
        ["ignore sync_not_in_committee", { ...onOurBranch, beaconBlockRoot: UNKNOWN }],
      ],
    );
  });

  it("contributions are judged by named rules", async () => {
    const network = await atSlotOne("altair");
    const members = await network.syncMembers(1);
    const contributionWith = async (seat) => {
      accepted(await network.pools.submitSyncMessage(network.syncMessage(1, members[seat])));
      return network.producer.contribution(1, network.chain.head.root, 0);
    };
    const [one, two, three] = [await contributionWith(0), await contributionWith(1), await contributionWith(2)];
    const by = (seat, contribution) => network.signedContribution(1, members[seat], contribution);
    const good = by(0, two);
    await expectOutcomes(
      (signed) => network.pools.submitContribution(signed),
      [
        ["ignore sync_not_current_slot", by(0, { ...two, slot: 2n })],
        ["reject contribution_subcommittee_index", by(0, { ...two, subcommitteeIndex: 4n })],
        ["reject contribution_empty", by(0, { ...two, aggregationBits: BitArray.fromBitLen(8) })],
        ["reject aggregator_not_in_committee", by(8, two)],
        [
          "reject aggregator_selection_proof",
          { ...good, message: { ...good.message, selectionProof: OTHER_SIGNATURE } },
        ],
        ["reject aggregator_signature", { ...good, signature: OTHER_SIGNATURE }],
        ["reject contribution_signature", by(0, { ...two, signature: one.signature })],
        ["accept", good],
        ["ignore contribution_already_seen", by(1, one)],
        ["ignore aggregator_already_seen", by(0, three)],
        ["accept", by(1, three)],
      ],
    );
  });
});

describe("under Gloas", () => {
  it("payload votes are judged by named rules, and reach fork choice", async () => {
    const network = await atSlotOne("gloas");
    const [good] = await network.payloadVotes(1);
    const withData = (change) => ({ ...good, data: { ...good.data, ...change } });
    const [[outsider]] = await network.committees(2);
    await expectOutcomes(
      (message) => network.pools.submitPayloadVote(message),
      [
        ["ignore payload_vote_not_current_slot", withData({ slot: 2n })],
        ["wait block", withData({ beaconBlockRoot: UNKNOWN })],
        ["ignore payload_vote_other_slot", withData({ beaconBlockRoot: fromHex(network.chain.anchor.root) })],
        ["reject payload_vote_not_in_committee", { ...good, validatorIndex: BigInt(outsider) }],
        ["reject payload_vote_signature", withData({ payloadPresent: false })],
        ["accept", good],
        ["ignore payload_vote_already_seen", good],
      ],
    );
    const counted = network.chain.forkChoice
      .payloadVotes(network.chain.head.root)
      .filter((vote) => vote?.payloadPresent);
    expect(counted).toHaveLength(countOf(network.pools.payloadVotes.aggregates(1)[0].aggregationBits));
  });

  it("a vote for a payload waits for that payload", async () => {
    const network = await atSlotOne("gloas", { reveal: false });
    await network.moveTo(2);
    const vote = await network.attestation(2, 0, 0, { index: 1n });
    expect(outcome(await network.pools.submitAttestation(vote))).toBe("wait payload");
    await network.reveal(network.chain.head.root);
    accepted(await network.pools.submitAttestation(vote));
  });
});

describe("an aggregator", () => {
  it("always gives the sum of exactly the seats that it names, and no fewer than its largest part", () => {
    const signatures = Array.from({ length: 10 }, (_, seat) => interopSecretKey(seat).sign(UNKNOWN));
    const sumOf = (seats) => aggregateSignatures(seats.map((seat) => signatures[seat]));
    const parts = fc.array(fc.subarray([...signatures.keys()], { minLength: 1, maxLength: 5 }), {
      minLength: 1,
      maxLength: 14,
      size: "max",
    });
    const property = fc.property(parts, (added) => {
      const aggregator = new Aggregator(signatures.length);
      for (const seats of added) {
        const bits = BitArray.fromBoolArray(signatures.map((_, seat) => seats.includes(seat)));
        if (seats.length === 1) aggregator.addSingle(seats[0], sumOf(seats));
        else aggregator.addAggregate(bits, sumOf(seats));
      }
      const { bits, signature } = aggregator.best();
      expect(toHex(signature)).toBe(toHex(sumOf(bits.getTrueBitIndexes())));
      expect(countOf(bits)).toBeGreaterThanOrEqual(Math.max(...added.map((seats) => seats.length)));
    });
    fc.assert(property, { seed: 1 });
  });
});
