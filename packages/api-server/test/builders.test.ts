import { createBeaconClient } from "@cresset/api";
import { fromHex, G2_POINT_AT_INFINITY, sharedKzg, toHex } from "@cresset/crypto";
import { BlobPool, EngineError } from "@cresset/execution";
import { blindBlock, blindedTypes, computeSigningRoot, domainAt, ssz, UINT64_MAX } from "@cresset/spec";
import { randaoMix } from "@cresset/state-transition";
import { describe, expect, it, vi } from "vitest";
import { hasSharedData } from "../../../test-support/shared-data.ts";
import { attachValidators, FEE_RECIPIENT, KEYS, sign, signBlock, startLocalNode } from "./local-network.ts";
import { BUILDER_KEY, builtBy, SILENCE, startBuilder } from "./test-builder.ts";

const ROOT = new Uint8Array(32).fill(9);

async function requestFor(node, slot) {
  const epoch = node.spec.epochAt(slot);
  const { validatorIndex } = (await node.api.getProposerDutiesV2({ epoch })).data.find((duty) => duty.slot === slot);
  return { slot, randaoReveal: sign(node, validatorIndex, "RANDAO", slot, ssz.Uint64.hashTreeRoot(BigInt(epoch))) };
}

async function scene(fork, blobPool) {
  const builder = await startBuilder();
  const node = await startLocalNode(fork, {}, {}, undefined, { builder: builder.url });
  const built = await builtBy(await startLocalNode(fork, {}, {}, blobPool));
  builder.answers = {
    getHeader: () => built.bid(),
    submitBlindedBlock: () => built.reveal(),
    submitBlindedBlockV2: () => [202],
  };
  node.goTo(1);
  const request = await requestFor(node, 1);
  const produce = (more) => node.api.produceBlockV3({ ...request, ...more });
  const signed = (message) => {
    const root = blindedTypes(node.spec, fork).BlindedBeaconBlock.hashTreeRoot(message);
    return { message, signature: sign(node, message.proposerIndex, "BEACON_PROPOSER", 1, root) };
  };
  return { node, builder, built, produce, signed };
}

describe.skipIf(!hasSharedData("builders against their contract"))("a builder before Gloas", () => {
  it.each(["capella", "deneb", "electra"])("gets its payload into the chain under %s", async (fork) => {
    const { node, built, produce, signed } = await scene(fork, new BlobPool(sharedKzg(), 1, "builder"));
    const { data, ...meta } = await produce();
    expect(meta).toMatchObject({ executionPayloadBlinded: true, executionPayloadValue: 10n ** 18n });
    expect(await node.api.publishBlindedBlockV2({ body: signed(data) })).toEqual({ status: 200 });
    expect(node.chain.head.node.blockHash).toBe(toHex(built.payload.blockHash));
    expect(node.published.map(({ topic }) => topic)).toEqual([
      "beacon_block",
      ...(fork === "capella" ? [] : ["blob_sidecar"]),
    ]);
    expect((await node.api.getBlindedBlock({ blockId: 1 })).data).toEqual(signed(data));
  });

  it("is sent the signed block under Fulu, and what it then publishes is valid", async () => {
    const { node, builder, built, produce, signed } = await scene("fulu");
    const { data } = await produce();
    const forged = { message: data, signature: G2_POINT_AT_INFINITY };
    await expect(node.api.publishBlindedBlockV2({ body: forged })).rejects.toMatchObject({ code: 400 });
    const asJson = createBeaconClient(node.spec, { url: node.url, encoding: "json" });
    expect(await asJson.publishBlindedBlockV2({ body: signed(data) })).toEqual({ status: 200 });
    expect(builder.requests.map(({ name }) => name)).toEqual(["getHeader", "submitBlindedBlockV2"]);
    const message = { ...data, body: { ...data.body, executionPayload: built.payload } };
    delete message.body.executionPayloadHeader;
    expect(await node.chain.importBlock({ ...signed(data), message }, "gossip")).toMatchObject({ kind: "accept" });
  });

  it("loses to the engine when it is wrong, cheap, broken, silent or late", async () => {
    const { node, builder, built, produce } = await scene("fulu");
    const getPayload = node.chain.engine.getPayload.bind(node.chain.engine);
    vi.spyOn(node.chain.engine, "getPayload").mockImplementation(async (...given) => ({
      ...(await getPayload(...given)),
      value: 1000n,
    }));
    const isBlindedWith = async (getHeader, more) => {
      builder.answers.getHeader = getHeader;
      return (await produce(more)).executionPayloadBlinded;
    };
    for (const wrong of [
      { parentHash: ROOT },
      { prevRandao: ROOT },
      { withdrawalsRoot: ROOT },
      { timestamp: 1n },
      { key: KEYS[0] },
    ]) {
      expect(await isBlindedWith(() => built.bid(wrong)), Object.keys(wrong)[0]).toBe(false);
    }
    for (const answer of [[204], [500], [200, "no bid"]]) expect(await isBlindedWith(() => answer)).toBe(false);
    for (const [value, builderBoostFactor, wins] of [
      [1000n, undefined, false],
      [1100n, undefined, true],
      [2000n, 50n, false],
      [600n, 200n, true],
      [10n ** 18n, 0n, false],
      [100n, UINT64_MAX, true],
    ]) {
      expect(await isBlindedWith(() => built.bid({ value }), { builderBoostFactor }), `${value}`).toBe(wins);
    }
    const passDeadline = (offset, answer) => () => {
      node.goTo(1, offset);
      return answer;
    };
    expect(await isBlindedWith(passDeadline(200, SILENCE))).toBe(false);
    expect(await isBlindedWith(passDeadline(400, built.bid()))).toBe(false);
    expect(await node.registry.metrics()).toContain('cresset_builder_answers_total{outcome="failed"} 9');
  });

  it("stands in for an engine that fails, but is left out once slots are being missed", async () => {
    const { node, builder, produce } = await scene("fulu");
    const failing = vi
      .spyOn(node.chain.engine, "getPayload")
      .mockRejectedValue(new EngineError("timeout", "no answer"));
    expect((await produce({ builderBoostFactor: 0n })).executionPayloadBlinded).toBe(true);
    failing.mockRestore();
    for (const [slot, asked] of [
      [3, 2],
      [4, 2],
    ]) {
      node.goTo(slot);
      await produce(await requestFor(node, slot));
      expect(builder.requests, `slot ${slot}`).toHaveLength(asked);
    }
  });

  it("cannot have another payload published than it offered, and is not needed for the node's own", async () => {
    const { node, builder, built, produce, signed } = await scene("electra");
    builder.answers.submitBlindedBlock = () => built.reveal({ gasUsed: 5n });
    const refusal = { code: 502, message: expect.stringContaining("another payload") };
    await expect(node.api.publishBlindedBlockV2({ body: signed((await produce()).data) })).rejects.toMatchObject(
      refusal,
    );
    expect(node.published).toEqual([]);
    const { block } = (await produce({ builderBoostFactor: 0n })).data;
    expect(await node.api.publishBlindedBlockV2({ body: signed(blindBlock(node.spec, block)) })).toEqual({
      status: 200,
    });
  });

  it("is sent the registrations of known validators, and a node without one says so", async () => {
    const { node, builder } = await scene("fulu");
    builder.answers.registerValidator = () => [200];
    const body = [KEYS[5], BUILDER_KEY].map(({ publicKey: pubkey }) => ({
      message: { pubkey, feeRecipient: FEE_RECIPIENT, gasLimit: 60_000_000n, timestamp: 1n },
      signature: G2_POINT_AT_INFINITY,
    }));
    await node.api.registerValidator({ body });
    expect(builder.requests[0].body.map(({ message }) => message.pubkey)).toEqual([toHex(KEYS[5].publicKey)]);
    const alone = await startLocalNode("fulu");
    await expect(alone.api.registerValidator({ body })).rejects.toMatchObject({
      code: 400,
      message: expect.stringContaining("--builder"),
    });
  });
});

describe.skipIf(!hasSharedData("builders against their contract"))("under Gloas", () => {
  it("the best bid wins on the proposer's terms, by gossip or from a builder that it names", async () => {
    const prepare = (state) => {
      const fields = { pubkey: BUILDER_KEY.publicKey, balance: 10n ** 12n, withdrawableEpoch: UINT64_MAX };
      state.builders.push({ ...state.spec.types.gloas.Builder.defaultValue(), ...fields });
    };
    const node = await startLocalNode("gloas", {}, {}, undefined, { prepare });
    const { api, spec, chain } = node;
    const types = spec.types.gloas;
    const builder = await startBuilder();
    const slot = 35;
    // Without a fee recipient they send no preferences, and leave that to this test.
    const { runSlot, stop } = await attachValidators(node, api, { settings: {} });
    for (let each = 0; each < slot; each++) await runSlot(each);
    await chain.idle();

    const { data: duties, dependentRoot } = await api.getProposerDutiesV2({ epoch: 4 });
    const validatorIndex = BigInt(duties[slot % 8].validatorIndex);
    const feeRecipient = new Uint8Array(20).fill(0xaa);
    const { gasLimit, blockHash: parentBlockHash } = chain.head.state.latestExecutionPayloadBid;
    const wishes = {
      dependentRoot,
      proposalSlot: BigInt(slot),
      validatorIndex,
      feeRecipient,
      targetGasLimit: gasLimit,
    };
    const signature = sign(
      node,
      validatorIndex,
      "PROPOSER_PREFERENCES",
      slot,
      types.ProposerPreferences.hashTreeRoot(wishes),
    );
    const events = await api.eventstream({ topics: ["proposer_preferences", "execution_payload_bid"] });
    await api.submitProposerPreferences({ body: [{ message: wishes, signature }] });
    const bidOf = (value, changes = {}) => {
      const message = {
        ...types.ExecutionPayloadBid.defaultValue(),
        ...{ slot: BigInt(slot), parentBlockRoot: fromHex(chain.head.root), parentBlockHash, blockHash: ROOT },
        ...{ prevRandao: randaoMix(chain.head.state, 4), feeRecipient, gasLimit, value, ...changes },
      };
      const domain = domainAt(spec, chain.genesisValidatorsRoot, "BEACON_BUILDER", 4);
      return {
        message,
        signature: BUILDER_KEY.sign(computeSigningRoot(types.ExecutionPayloadBid.hashTreeRoot(message), domain)),
      };
    };
    await api.publishExecutionPayloadBid({ body: bidOf(1000n) });
    expect((await api.getExecutionPayloadBid({ slot, builderIndex: 0 })).data).toEqual(bidOf(1000n).message);
    const topics = [];
    for await (const { topic } of events) if (topics.push(topic) === 2) break;
    expect(topics).toEqual(["proposer_preferences", "execution_payload_bid"]);

    const request = { ...(await requestFor(node, slot)), includePayload: true };
    const url = builder.url.origin;
    const auth = { message: { data: Buffer.from(url), slot: BigInt(slot) }, signature };
    const entry = {
      url: Buffer.from(url),
      auth,
      builderPubkeys: [],
      maxExecutionPayment: 0n,
      minBid: 0n,
      builderBoostFactor: 100n,
    };
    const produce = (bid, terms = {}, config = {}) => {
      builder.answers.getExecutionPayloadBid = () =>
        bid && [200, { version: "gloas", data: types.SignedExecutionPayloadBid.toJson(bid) }];
      const body = { minBid: 0n, builderBoostFactor: 100n, builders: [{ ...entry, ...terms }], ...config };
      return api.produceBlockV4WithBuilders({ ...request, body });
    };
    const paidBy = async (answer) => (await answer).data.block.body.signedExecutionPayloadBid.message.value;

    const own = await api.produceBlockV4({ ...request, builderBoostFactor: 0n });
    expect(own.data.executionPayloadEnvelope.payload.feeRecipient).toEqual(feeRecipient);
    expect(await paidBy(api.produceBlockV4(request))).toBe(1000n);
    expect(await paidBy(produce(undefined, {}, { minBid: 1001n }))).toBe(0n);
    expect(await paidBy(produce(bidOf(900n, { executionPayment: 500n })))).toBe(1000n);
    expect(await paidBy(produce(bidOf(900n, { executionPayment: 500n }), { maxExecutionPayment: 200n }))).toBe(900n);
    expect(await paidBy(produce(bidOf(2000n), { minBid: 2001n }))).toBe(1000n);
    expect(await paidBy(produce(bidOf(2000n), { builderPubkeys: [KEYS[0].publicKey] }))).toBe(1000n);
    expect(await paidBy(produce(bidOf(2000n, { feeRecipient: FEE_RECIPIENT })))).toBe(1000n);
    expect(await paidBy(produce({ ...bidOf(2000n), signature }))).toBe(1000n);
    expect(await paidBy(produce(bidOf(10n ** 13n)))).toBe(1000n);
    await expect(produce(undefined, { url: Buffer.from("file:///builder") })).rejects.toMatchObject({ code: 400 });

    const { data, ...meta } = await produce(bidOf(2000n), { builderPubkeys: [BUILDER_KEY.publicKey] });
    expect(meta).toMatchObject({
      builderUrl: url,
      executionPayloadIncluded: false,
      executionPayloadValue: 2000n * 10n ** 9n,
    });
    builder.answers.submitSignedBeaconBlock = () => [202];
    await stop();
    node.goTo(slot);
    expect(await api.publishBlockV2({ body: signBlock(node, data.block) })).toEqual({ status: 200 });
    await vi.waitUntil(() => builder.requests.at(-1).name === "submitSignedBeaconBlock", { timeout: 60_000 });
  });
});
