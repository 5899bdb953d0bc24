import { fromHex, G2_POINT_AT_INFINITY, isAllZero, toHex } from "@cresset/crypto";
import { EngineError, executionBlockHash } from "@cresset/execution";
import { FORK_NAMES, isForkFrom } from "@cresset/spec";
import { proposerAt, syncRewards } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { accepted, countOf, FEE_RECIPIENT, LocalNetwork, parentOf } from "./support/local-network.ts";

const attesterCounts = ({ block }) => block.body.attestations.map((each) => countOf(each.aggregationBits));
const payloadOf = ({ block, envelope }) => envelope?.payload ?? block.body.executionPayload;
const bidOf = ({ block }) => block.body.signedExecutionPayloadBid.message;

/** Gives every validator an address and something to withdraw. */
function withSurplus(state) {
  for (let index = 0; index < state.validators.length; index++) {
    state.validators.setWithdrawalCredentials(index, Uint8Array.of(1, ...new Uint8Array(11), ...FEE_RECIPIENT));
    state.balances.set(index, 33e9);
  }
}

describe("a chain built from the pools", () => {
  it.each(FORK_NAMES)("finalizes in %s, with every vote in the next block", async (fork) => {
    const network = await LocalNetwork.start(fork, { prepare: withSurplus });
    const produced = await network.run(1, 32);
    expect(network.chain.finalized.epoch).toBe(2);
    expect(network.warnings).toEqual([]);
    for (const each of produced.slice(2)) {
      const { body } = each.block;
      expect(attesterCounts(each)).toEqual(isForkFrom(fork, "electra") ? [8] : [4, 4]);
      if (isForkFrom(fork, "altair")) expect(countOf(body.syncAggregate.syncCommitteeBits)).toBeGreaterThanOrEqual(2);
      if (isForkFrom(fork, "bellatrix")) expect(payloadOf(each).blockNumber).toBe(each.block.slot);
      if (fork !== "gloas") continue;
      expect(body.payloadAttestations).toMatchObject([{ data: { payloadPresent: true, blobDataAvailable: true } }]);
      expect(countOf(body.payloadAttestations[0].aggregationBits)).toBe(network.spec.preset.PTC_SIZE);
    }
    if (isForkFrom(fork, "capella")) expect(payloadOf(produced[2]).withdrawals).toHaveLength(4);
  });

  it("finalizes across every fork, the merge and a change of sync committee", async () => {
    const forkEpochs = { altair: 1, bellatrix: 2, capella: 3, deneb: 4, electra: 5, fulu: 6, gloas: 7 };
    const network = await LocalNetwork.start("phase0", { forkEpochs, prepare: withSurplus });
    const produced = await network.run(1, 72);
    expect(network.chain.finalized.epoch).toBe(7);
    expect(network.warnings).toEqual([]);
    expect(payloadOf(produced[16]).blockNumber).toBe(1n);
    expect(payloadOf(produced[72]).blockNumber).toBe(57n);
    // Of the last slot before Electra, only the committee that signed index 0 fits the new format.
    expect([40, 41, 56].map((slot) => attesterCounts(produced[slot]))).toEqual([[4], [8], [8]]);
    for (const { block } of produced.slice(9))
      expect(countOf(block.body.syncAggregate.syncCommitteeBits)).toBeGreaterThan(0);
  });

  it.each([
    ["altair", { gloas: 1 }],
    ["deneb", { gloas: 1 }],
    ["phase0", { capella: 1 }],
  ])("goes on from %s when several forks start at once", async (fork, forkEpochs) => {
    const network = await LocalNetwork.start(fork, { forkEpochs });
    const produced = await network.run(1, 10);
    expect(attesterCounts(produced[8])).toEqual([]);
    expect(payloadOf(produced[10]).parentHash).toEqual(payloadOf(produced[9]).blockHash);
    expect(network.warnings).toEqual([]);
  });

  it("merges on the block that reaches the terminal difficulty", async () => {
    const settings = { forkEpochs: { bellatrix: 1 }, values: { TERMINAL_TOTAL_DIFFICULTY: "500" } };
    const network = await LocalNetwork.start("altair", settings);
    const terminal = await network.engine.powBlock("latest");
    network.engine.powBlock = async () => ({ ...terminal, totalDifficulty: 499n });
    expect(isAllZero(payloadOf((await network.run(8, 8))[8]).blockHash)).toBe(true);
    delete network.engine.powBlock;
    expect(payloadOf((await network.run(9, 9))[9]).parentHash).toEqual(terminal.blockHash);
    expect(network.chain.head.optimistic).toBe(false);
  });

  it.each(["fulu", "gloas"])("goes on in %s after a restart and after empty epochs", async (fork) => {
    const network = await LocalNetwork.start(fork);
    await network.run(1, 3);
    await network.restart();
    await network.run(4, 4);
    for (let slot = 5; slot <= 66; slot++) await network.moveTo(slot, 5000);
    await network.vote(66);
    const produced = (await network.run(67, 67))[67];
    expect([payloadOf(produced).blockNumber, attesterCounts(produced)]).toEqual([5n, [8]]);
    expect(countOf(produced.block.body.syncAggregate.syncCommitteeBits)).toBeGreaterThan(0);
  });
});

describe("a block", () => {
  it("takes late votes once, and the most valuable first", async () => {
    const network = await LocalNetwork.start("fulu");
    await network.moveTo(1);
    await network.propose(1);
    const late = await network.attestation(1, 1, 3);
    accepted(await network.pools.submitAttestation(await network.attestation(1, 0, 0)));
    await network.run(2, 2);
    accepted(await network.pools.submitAttestation(late));
    const produced = await network.run(3, 4);
    expect([attesterCounts(produced[3]), attesterCounts(produced[4])]).toEqual([[8, 1], [8]]);
    expect(produced[3].block.body.attestations[1].committeeBits.getTrueBitIndexes()).toEqual([1]);
  });

  it.each([
    ["fulu", 8],
    ["deneb", 20],
  ])("in %s takes ten slots' votes as %i attestations", async (fork, count) => {
    const network = await LocalNetwork.start(fork);
    await network.moveTo(10);
    for (let slot = 1; slot <= 10; slot++) await network.attest(slot);
    expect(attesterCounts((await network.run(11, 11))[11]).length).toBe(count);
  });

  it("is worth what its proposer gains", async () => {
    const network = await LocalNetwork.start("electra");
    await network.run(1, 1);
    await network.moveTo(2);
    const [before, members] = [await network.stateAt(2), await network.syncMembers(1)];
    const { block, consensusValue } = await network.propose(2);
    const proposer = Number(block.proposerIndex);
    const signs = members.map((member, seat) =>
      member !== proposer ? 0 : block.body.syncAggregate.syncCommitteeBits.get(seat) ? 1 : -1,
    );
    const asMember = BigInt(signs.reduce((sum, sign) => sum + sign)) * syncRewards(before).participant;
    const gain = network.chain.head.state.balances.getExact(proposer) - before.balances.getExact(proposer) - asMember;
    expect(gain).toBeGreaterThan(0n);
    expect(consensusValue).toBe(gain * 10n ** 9n);
  });

  it("pays a registered address for three epochs, and then the node's", async () => {
    const network = await LocalNetwork.start("fulu");
    const address = new Uint8Array(20).fill(7);
    for (let validator = 0; validator < 64; validator++) network.producer.feeRecipients.register(validator, address);
    const produced = await network.run(23, 24);
    expect([23, 24].map((slot) => payloadOf(produced[slot]).feeRecipient)).toEqual([address, FEE_RECIPIENT]);
  });

  it("is still made when a pool holds something invalid", async () => {
    const network = await LocalNetwork.start("fulu");
    await network.run(1, 1);
    const otherMessage = network.sign(0, "RANDAO", 1, new Uint8Array(32));
    network.pools.sync.signaturesOf(1, network.chain.head.root, 3).addSingle(7, otherMessage);
    const produced = (await network.run(2, 2))[2];
    expect([attesterCounts(produced), countOf(produced.block.body.syncAggregate.syncCommitteeBits)]).toEqual([[8], 0]);
    expect(network.warnings).toMatchObject([{ cause: "sync_aggregate_signature" }]);
  });

  it.each(["fulu", "gloas"])("in %s takes the place of a late block that nobody voted for", async (fork) => {
    const network = await LocalNetwork.start(fork);
    const produced = await network.run(1, 2);
    await network.moveTo(3);
    await network.attest(3);
    await network.moveTo(3, 4000);
    const late = await network.propose(3);
    expect(network.chain.head.root).toBe(late.root);
    expect(parentOf((await network.run(4, 4))[4])).toBe(produced[2].root);
  });

  it("is refused for a wrong reveal, a taken slot or a distant one", async () => {
    const network = await LocalNetwork.start("fulu");
    const { randaoReveal } = await network.blockRequest(1);
    await network.run(1, 1);
    const unsigned = { slot: 2, randaoReveal: G2_POINT_AT_INFINITY };
    const proposer = proposerAt(await network.stateAt(2));
    await expect(network.producer.block(unsigned)).rejects.toThrow(`not that of validator ${proposer}`);
    const graffiti = new Uint8Array(32).fill(65);
    const { block } = await network.producer.block({ ...unsigned, graffiti, skipRandaoVerification: true });
    expect(block.body).toMatchObject({ graffiti, randaoReveal: G2_POINT_AT_INFINITY });
    for (const slot of [0, 1, 3, 2 ** 53, Infinity]) {
      await expect(network.producer.block({ slot, randaoReveal })).rejects.toMatchObject({ reason: "bad_request" });
    }
  });

  it.each([
    ["forkchoiceUpdated", async () => ({ status: "SYNCING" }), "it answers SYNCING"],
    ["getPayload", () => Promise.reject(new EngineError("timeout", "no answer")), "no answer"],
    [
      "getPayload",
      async function (...parameters) {
        const built = await Object.getPrototypeOf(this).getPayload.apply(this, parameters);
        return { ...built, payload: { ...built.payload, timestamp: 1n } };
      },
      "the wrong timestamp",
    ],
  ])("is unavailable when the engine fails in %s", async (method, behaviour, words) => {
    const network = await LocalNetwork.start("gloas");
    await network.moveTo(1);
    network.engine[method] = behaviour;
    await expect(network.propose(1)).rejects.toMatchObject({
      reason: "unavailable",
      message: expect.stringContaining(words),
    });
  });
});

describe("an optimistic node", () => {
  it("gives validators nothing to sign", async () => {
    const network = await LocalNetwork.start("fulu");
    await network.moveTo(1);
    const produced = await network.producer.block(await network.blockRequest(1));
    network.engine.newPayload = network.engine.forkchoiceUpdated = async () => ({ status: "SYNCING" });
    const signature = network.sign(Number(produced.block.proposerIndex), "BEACON_PROPOSER", 1, fromHex(produced.root));
    accepted(await network.chain.importBlock({ message: produced.block, signature }, "api"));
    const refusal = "has not yet verified";
    await expect(network.producer.attestationData(1)).rejects.toThrow(refusal);
    await expect(network.producer.block(await network.blockRequest(2))).rejects.toThrow(refusal);
    expect(() => network.producer.contribution(1, produced.root, 0)).toThrow(refusal);
  });
});

describe("under Gloas", () => {
  it("a withheld payload is passed over, and its withdrawals are paid by the next", async () => {
    const network = await LocalNetwork.start("gloas", { prepare: withSurplus });
    const [, first] = await network.run(1, 1);
    await network.moveTo(2);
    const withheld = await network.propose(2, { reveal: false });
    await network.vote(2);
    await network.moveTo(3);
    expect((await network.producer.attestationData(3)).index).toBe(0n);
    const next = await network.propose(3);
    expect([parentOf(next), bidOf(next).parentBlockHash]).toEqual([withheld.root, bidOf(first).blockHash]);
    expect(payloadOf(next).withdrawals).toHaveLength(4);
    expect(payloadOf(next).withdrawals).toEqual(payloadOf(withheld).withdrawals);
    expect(next.block.body.payloadAttestations[0].data.payloadPresent).toBe(false);
  });

  it("a payload that the committee found late is not built on", async () => {
    const network = await LocalNetwork.start("gloas");
    await network.moveTo(1);
    const late = await network.propose(1, { reveal: false });
    await network.moveTo(1, 3000);
    await network.reveal(late.root);
    await network.vote(1);
    expect(bidOf((await network.run(2, 2))[2]).parentBlockHash).toEqual(bidOf(late).parentBlockHash);
  });

  it("votes of an empty slot name the payload, and the committee has nothing to say", async () => {
    const network = await LocalNetwork.start("gloas");
    await network.run(1, 1);
    expect((await network.producer.attestationData(1)).index).toBe(0n);
    await network.moveTo(2);
    expect((await network.producer.attestationData(2)).index).toBe(1n);
    expect(await network.producer.payloadAttestationData(2)).toBeUndefined();
    await network.vote(2);
    const { block } = (await network.run(3, 3))[3];
    expect(block.body).toMatchObject({
      payloadAttestations: [],
      attestations: [{ data: { index: 1n } }, { data: { index: 0n } }],
    });
  });

  it("a payload's requests go into the next block", async () => {
    const network = await LocalNetwork.start("gloas", { prepare: withSurplus });
    const exit = { sourceAddress: FEE_RECIPIENT, validatorPubkey: new Uint8Array(48).fill(1), amount: 5n };
    network.engine.getPayload = async (fork, id) => {
      delete network.engine.getPayload;
      const built = await network.engine.getPayload(fork, id);
      const executionRequests = { ...built.executionRequests, withdrawals: [exit] };
      const parentBeaconBlockRoot = fromHex(network.chain.head.root);
      const request = { executionPayload: built.payload, parentBeaconBlockRoot, executionRequests };
      const blockHash = executionBlockHash(network.spec, fork, request);
      return { ...built, executionRequests, payload: { ...built.payload, blockHash } };
    };
    const produced = await network.run(1, 3);
    const requests = [1, 2, 3].map((slot) => produced[slot].block.body.parentExecutionRequests.withdrawals);
    expect(requests.map((list) => list.map((each) => toHex(each.validatorPubkey)))).toEqual([
      [],
      [toHex(exit.validatorPubkey)],
      [],
    ]);
  });
});
