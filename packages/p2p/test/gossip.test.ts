// `Gossip` and its limits, without a network.
import { accept, builtInConfig, ManualClock, reject, SlotClock, Spec } from "@cresset/spec";
import { createPeerScoreParams, PeerScore } from "@libp2p/gossipsub/score";
import { pino } from "pino";
import { Registry } from "prom-client";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { ForkDigests } from "../src/fork-digests.ts";
import { Gossip } from "../src/gossip/gossip.ts";
import { PendingLimits, RateLimits } from "../src/gossip/intake-limits.ts";
import { expectedTraffic, GOSSIP_THRESHOLDS, peerScoring, topicScoring } from "../src/gossip/scoring.ts";
import { allTopics, TOPICS, topicId } from "../src/gossip/topics.ts";
import { GENESIS_ROOT, spec } from "./peers.ts";

const digests = new ForkDigests(spec, GENESIS_ROOT);
const mainnet = new Spec(builtInConfig("mainnet"));
const idAt = (epoch, name, subnet?) => topicId(name, digests.atEpoch(epoch), subnet);

/** Its id puts it on subnets 62 and 63. */
function start(slot, { validators = {}, ...options } = {}) {
  const clock = new ManualClock(0);
  const slotClock = new SlotClock(spec, 0, clock);
  const goTo = (to) => clock.set(slotClock.startOf(to));
  goTo(slot);
  const sent = {};
  const call = async (name, argument) => {
    sent[name] = [...(sent[name] ?? []), argument];
  };
  const [chain, rejected, registry] = [{ isFarBehind: false, validators: 64 }, [], new Registry()];
  const gossip = new Gossip({
    ...options,
    network: { call, notify: call },
    digests,
    slotClock,
    validators: {
      ...Object.fromEntries(Object.keys(TOPICS).map((name) => [name, async () => accept(0)])),
      ...validators,
    },
    onReject: (peer, rule) => rejected.push([peer, rule]),
    logger: pino({ level: "silent" }),
    registry,
  });
  gossip.follow({ activeValidators: () => chain.validators, isFarBehind: () => chain.isFarBehind });
  gossip.start({ nodeId: new Uint8Array(32) });
  const joined = () => sent.subscribe.at(-1);
  const subnets = (epoch, name) =>
    [...Array(64).keys()].filter((subnet) => joined().includes(idAt(epoch, name, subnet)));
  return { gossip, goTo, sent, chain, rejected, registry, joined, subnets };
}

describe("topics", () => {
  it("come with their forks, and have the preset's limits under Gloas", () => {
    const ofMainnet = allTopics(new ForkDigests(mainnet, GENESIS_ROOT));
    const countIn = (epoch) => ofMainnet.filter(({ period }) => period.epoch === epoch).length;
    expect(
      ["phase0", "altair", "capella", "deneb", "electra", "fulu"].map((fork) => countIn(mainnet.forks[fork].epoch)),
    ).toEqual([69, 76, 77, 83, 86, 205]);
    const sizes = Object.fromEntries(
      allTopics(digests)
        .filter(({ period }) => period.fork === "gloas")
        .map(({ name, maxSize }) => [name, maxSize]),
    );
    expect(sizes).toEqual({
      beacon_block: 10 * 2 ** 20,
      execution_payload: 10 * 2 ** 20,
      beacon_aggregate_and_proof: 1462,
      attester_slashing: 131_536,
      execution_payload_bid: 196_932,
      data_column_sidecar: 56 + 12 * (2048 + 48),
      beacon_attestation: 240,
      voluntary_exit: 112,
      proposer_slashing: 416,
      sync_committee: 144,
      sync_committee_contribution_and_proof: 345,
      light_client_finality_update: 1388,
      light_client_optimistic_update: 604,
      bls_to_execution_change: 172,
      payload_attestation_message: 146,
      proposer_preferences: 172,
    });
  });
});

describe("subnets", () => {
  it("are joined for an aggregator's slot alone, and only searched for an attester", async () => {
    const { gossip, goTo, subnets, registry } = start(0);
    const changes = vi.fn();
    gossip.onSubnetsChange(changes);
    const duty = (slot, subnet, isAggregator) => ({ slot, subnet, isAggregator });
    gossip.addAttesterDuties([
      duty(5, 7, true),
      duty(5, 7, false),
      duty(3, 9, false),
      duty(12, 1, false),
      duty(24, 2, true),
    ]);
    expect(gossip.neededSubnets.attnets).toEqual([9, 7, 62, 63]);
    expect(changes).toHaveBeenCalledTimes(1);
    const joinedAt = (slot) => goTo(slot) ?? subnets(0, "beacon_attestation").slice(0, -2);
    expect([2, 3, 5, 6, 23].map(joinedAt)).toEqual([[], [7], [7], [], []]);
    expect(gossip.advertisedSubnets).toEqual({ attnets: [62, 63], syncnets: [] });
    expect(await registry.metrics()).toMatch(/subnet_duties",result="hit"} 1\n.*subnet_duties",result="miss"} 3\n/);
  });

  it("of a sync committee are joined and advertised until its end, and never past the next period", () => {
    const { gossip, goTo, subnets } = start(0);
    gossip.addSyncDuties([
      { subnet: 1, untilEpoch: 2 },
      { subnet: 3, untilEpoch: Number.POSITIVE_INFINITY },
    ]);
    const at = (epoch) =>
      goTo(spec.startSlot(epoch)) ?? [gossip.advertisedSubnets.syncnets, subnets(epoch, "sync_committee")];
    expect([1, 2, 15, 16].map(at)).toEqual([
      [
        [1, 3],
        [1, 3],
      ],
      [[3], [3]],
      [[3], [3]],
      [[], []],
    ]);
  });

  it("are joined under the digest of the duty's slot, and long-lived ones well before a fork", () => {
    const { gossip, goTo, subnets, joined } = start(0);
    expect(subnets(10, "beacon_attestation")).toEqual([62, 63]);
    expect(joined()).not.toContain(idAt(10, "proposer_preferences"));
    goTo(79);
    gossip.addAttesterDuties([79, 80].map((slot) => ({ slot, subnet: slot - 70, isAggregator: true })));
    expect([9, 10].map((epoch) => subnets(epoch, "beacon_attestation"))).toEqual([
      [9, 62, 63],
      [10, 62, 63],
    ]);
    expect(joined()).toContain(idAt(10, "proposer_preferences"));
    goTo(96);
    expect(joined()).toHaveLength(13 + 2);
  });

  it("of the sampled columns are joined across a change of digest, but not while far behind", () => {
    const { gossip, goTo, subnets, chain } = start(30);
    gossip.setColumns([3, 40]);
    expect([4, 5, 10].map((epoch) => subnets(epoch, "data_column_sidecar"))).toEqual([[3, 40], [3, 40], []]);
    chain.isFarBehind = true;
    goTo(31);
    expect([subnets(4, "data_column_sidecar"), gossip.neededColumns]).toEqual([[], [3, 40]]);
  });

  it("are all joined and advertised on request, but left with all other votes while far behind", () => {
    const { gossip, goTo, joined, chain } = start(100, { subscribeAllSubnets: true });
    expect([joined().length, gossip.advertisedSubnets.attnets.length, gossip.neededSubnets.syncnets.length]).toEqual([
      81, 64, 4,
    ]);
    chain.isFarBehind = true;
    goTo(101);
    expect(joined()).toEqual([idAt(12, "beacon_block"), idAt(12, "execution_payload")]);
    chain.isFarBehind = false;
    goTo(102);
    expect(joined()).toHaveLength(81);
  });
});

it("gives verdicts in batches, and none waits for a slower one", async () => {
  const { SyncCommitteeMessage, SignedVoluntaryExit } = spec.types.altair;
  const { gossip, sent, rejected } = start(30, {
    validators: {
      sync_committee: ({ validatorIndex }, _peer, subnet) =>
        validatorIndex === 0n ? new Promise(() => {}) : Promise.resolve(subnet === 2 ? accept(0) : reject("subnet")),
    },
  });
  const vote = (validatorIndex, slot = 30n) =>
    SyncCommitteeMessage.serialize({ ...SyncCommitteeMessage.defaultValue(), slot, validatorIndex });
  const exit = SignedVoluntaryExit.serialize(SignedVoluntaryExit.defaultValue());
  const messages = [
    [idAt(0, "sync_committee", 2), vote(0n)],
    [idAt(0, "sync_committee", 2), vote(1n)],
    [idAt(0, "sync_committee", 1), vote(1n)],
    [idAt(0, "sync_committee", 2), vote(1n, 2n ** 64n - 1n)],
    [idAt(0, "sync_committee", 2), vote(1n).subarray(1)],
    [idAt(0, "voluntary_exit"), exit],
    [idAt(5, "voluntary_exit"), exit],
  ];
  gossip.calls.judgeGossip(messages.map(([topic, bytes], ticket) => ({ ticket, topic, peer: `p${ticket}`, bytes })));
  const [batch] = await vi.waitUntil(() => sent.settleGossip, { timeout: 60_000 });
  const outcomes = Object.fromEntries(batch.map(({ ticket, outcome }) => [ticket, outcome]));
  expect(outcomes).toEqual({ 1: "accept", 2: "reject", 3: "ignore", 4: "reject", 5: "accept", 6: "ignore" });
  expect(Object.fromEntries(rejected)).toEqual({ p2: "subnet", p4: "gossip_malformed" });
});

describe("limits", () => {
  const [block, vote] = ["beacon_block", "beacon_attestation"].map((wanted) =>
    allTopics(digests).find(({ name }) => name === wanted),
  );

  it("let a peer send four slots' worth, then drop its messages, then blame it", () => {
    const rates = new RateLimits();
    const arrivals = Array.from({ length: 192 }, () => rates.arrive(block, "a", 200));
    expect([arrivals.indexOf("excess"), arrivals.indexOf("flood"), arrivals.lastIndexOf("flood")]).toEqual([
      64, 127, 191,
    ]);
    expect([rates.arrive(block, "b", 200), rates.arrive(vote, "a", 200)]).toEqual(["allowed", "allowed"]);
    rates.passSlots(1);
    expect(Array.from({ length: 17 }, () => rates.arrive(block, "a", 200)).indexOf("excess")).toBe(16);
  });

  it("count a large message as several, unless it is accepted", () => {
    const rates = new RateLimits();
    const size = 10 * 2 ** 20;
    for (let count = 0; count < 100; count++) {
      expect(rates.arrive(block, "a", size)).toBe("allowed");
      rates.giveBack(block, "a", size);
    }
    expect(Array.from({ length: 7 }, () => rates.arrive(block, "a", size)).indexOf("excess")).toBe(6);
  });

  it("give one peer half of the room, and keep room for blocks whatever else waits", () => {
    const room = new PendingLimits();
    const fill = (topic, peer, size) => {
      const held = [];
      for (let release = room.reserve(topic, peer, size); release; release = room.reserve(topic, peer, size))
        held.push(release);
      return held;
    };
    const [first, second, third] = ["a", "b", "c"].map((peer) => fill(vote, peer, 240));
    expect([first.length, second.length, third.length]).toEqual([4096, 4096, 0]);
    first[0]();
    expect(fill(vote, "c", 240)).toHaveLength(1);
    expect(["a", "b", "c"].map((peer) => fill({ ...vote, id: "another subnet" }, peer, 2 ** 20).length)).toEqual([
      60, 60, 0,
    ]);
    expect(fill(block, "a", 10 * 2 ** 20)).toHaveLength(6);
  });
});

describe("scores, as the library computes them", () => {
  /** One peer in the mesh of one topic, on a clock that `passSlots` moves. */
  function meshOf(ofSpec, name, validators, acceptedPerSlot) {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    const topics = { topic: topicScoring(ofSpec, name, validators, acceptedPerSlot) };
    const logger = { forComponent: () => () => {} };
    const score = new PeerScore(createPeerScoreParams({ ...peerScoring(ofSpec), topics }), null, logger, {
      scoreCacheValidityMs: 0,
    });
    score.addPeer("peer");
    score.graft("peer", "topic");
    const lowestIn = (epochs, copiesPerSlot) => {
      let lowest = Number.POSITIVE_INFINITY;
      for (let slot = 0; slot < ofSpec.startSlot(epochs); slot++) {
        for (let copy = 0; copy < copiesPerSlot; copy++) score.markDuplicateMessageDelivery("peer", "topic");
        vi.setSystemTime(Date.now() + ofSpec.config.SLOT_DURATION_MS);
        score.refreshScores();
        lowest = Math.min(lowest, score.score("peer"));
      }
      return lowest;
    };
    return { score, lowestIn };
  }

  it.each(Object.keys(TOPICS))("never fall for silence on a small or quiet network's %s", (name) => {
    for (const ofSpec of [spec, mainnet]) {
      for (const [validators, acceptedPerSlot] of [
        [0, 0],
        [64, 1000],
        [128, 1000],
        [1_000_000, 0],
      ]) {
        expect(meshOf(ofSpec, name, validators, acceptedPerSlot).lowestIn(6, 0)).toBeGreaterThan(0);
      }
    }
  });

  it("take a silent peer out of a busy mesh but not near a threshold, and spare one that delivers a tenth", () => {
    const { perSlot } = expectedTraffic(mainnet, "beacon_aggregate_and_proof", 1_000_000);
    expect(Math.round(perSlot)).toBe(1042);
    const lowest = (copies) => meshOf(mainnet, "beacon_aggregate_and_proof", 1_000_000, perSlot).lowestIn(6, copies);
    expect(lowest(0)).toBeLessThan(0);
    expect(lowest(0)).toBeGreaterThan(-25);
    expect(lowest(perSlot / 10)).toBeGreaterThan(0);
  });

  it.each(Object.keys(TOPICS))("reach the graylist just after 20 invalid messages on %s", (name) => {
    const { score } = meshOf(mainnet, name, 1_000_000, 0);
    for (let count = 0; count < 19; count++) score.rejectInvalidMessage("peer", "topic");
    expect(score.score("peer")).toBeGreaterThan(GOSSIP_THRESHOLDS.graylist);
    for (let count = 0; count < 2; count++) score.rejectInvalidMessage("peer", "topic");
    expect(score.score("peer")).toBeLessThan(GOSSIP_THRESHOLDS.graylist);
  });

  it("are renewed each epoch for the validator count", () => {
    const { sent, chain, goTo } = start(0);
    chain.validators = 100_000;
    goTo(8);
    const [before, after] = sent.scoreTopics.map((topics) => topics[idAt(0, "beacon_attestation", 0)]);
    expect(after.firstMessageDeliveriesCap).toBeGreaterThan(100 * before.firstMessageDeliveriesCap);
  });
});
