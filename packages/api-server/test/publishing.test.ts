import { toHex } from "@cresset/crypto";
import { blockRootOf } from "@cresset/spec";
import { describe, expect, it, vi } from "vitest";
import { produceBlock, sign, signBlock, startLocalNode } from "./local-network.ts";

const LEVELS = [undefined, "gossip", "consensus", "consensus_and_equivocation"];

/** The status, or the message of the refusal. */
const publish = (node, body, broadcastValidation) =>
  node.api.publishBlockV2({ body, broadcastValidation }).then(
    ({ status }) => status,
    ({ code, message }) => `${code} ${message}`,
  );

describe.each(LEVELS)("with broadcast_validation %s", (level) => {
  const isGossip = (level ?? "gossip") === "gossip";

  it("broadcasts and imports a good block, and takes it again", async () => {
    const node = await startLocalNode("fulu");
    const body = signBlock(node, await produceBlock(node, 1));
    expect([await publish(node, body, level), await publish(node, body, level)]).toEqual([200, 200]);
    expect(node.published[0].message).toEqual(body.signedBlock);
    expect(node.chain.head.slot).toBe(1);
  });

  it("never broadcasts a badly signed block", async () => {
    const node = await startLocalNode("fulu");
    const body = signBlock(node, await produceBlock(node, 1));
    body.signedBlock.message.body.graffiti = new Uint8Array(32).fill(1);
    expect(await publish(node, body, level)).toMatch(/^400 .*block_signature/);
    expect(node.published).toEqual([]);
  });

  it(`${isGossip ? "broadcasts" : "refuses"} a block with a wrong state root`, async () => {
    const node = await startLocalNode("fulu");
    const body = signBlock(node, { ...(await produceBlock(node, 1)), stateRoot: new Uint8Array(32) });
    expect(await publish(node, body, level)).toEqual(isGossip ? 202 : expect.stringMatching(/^400 .*state_root/));
    expect([node.published.length, node.chain.head.slot]).toEqual([Number(isGossip), 0]);
  });

  it("refuses a proposer's second block only if asked to", async () => {
    const node = await startLocalNode("fulu");
    const [first, second] = [await produceBlock(node, 1, 1), await produceBlock(node, 1, 2)];
    await publish(node, signBlock(node, first), level);
    const isRefused = level === "consensus_and_equivocation";
    expect(await publish(node, signBlock(node, second), level)).toEqual(
      isRefused ? expect.stringMatching(/^400 .*equivocation/) : 200,
    );
    expect(node.published).toHaveLength(isRefused ? 1 : 2);
  });
});

it("broadcasts a signed block without its parent only while behind, and imports it when the parent comes", async () => {
  const [ahead, behind] = [await startLocalNode("fulu"), await startLocalNode("fulu")];
  const parent = signBlock(ahead, await produceBlock(ahead, 1));
  await publish(ahead, parent);
  const child = signBlock(ahead, await produceBlock(ahead, 2));
  const forged = { ...child, signedBlock: { ...child.signedBlock, signature: parent.signedBlock.signature } };
  behind.goTo(2);
  expect(await publish(behind, child)).toMatch(/^400 .*is unknown/);
  behind.sync.state = "syncing";
  expect(await publish(behind, forged)).toMatch(/^400/);
  expect(behind.published).toEqual([]);
  expect([await publish(behind, child), await publish(behind, parent)]).toEqual([202, 200]);
  await vi.waitUntil(() => behind.chain.head.slot === 2, 60_000);
});

it("keeps a self-built payload for its proposer to fetch, sign and reveal", async () => {
  const node = await startLocalNode("gloas");
  const { api, spec } = node;
  const events = await api.eventstream({ topics: ["head", "head_v2", "block", "execution_payload"] });
  const block = await produceBlock(node, 1);
  const beaconBlockRoot = blockRootOf(spec, block);
  expect(await api.producePayloadAttestationData({ slot: 1 })).toBeUndefined();
  await expect(api.getExecutionPayloadEnvelope({ slot: 2, beaconBlockRoot })).rejects.toMatchObject({ code: 404 });
  const { data: message } = await api.getExecutionPayloadEnvelope({ slot: 1, beaconBlockRoot });
  const root = spec.types.gloas.ExecutionPayloadEnvelope.hashTreeRoot(message);
  const reveal = (signer) =>
    api.publishExecutionPayloadEnvelope({
      body: { signedEnvelope: { message, signature: sign(node, signer, "BEACON_BUILDER", 1, root) } },
    });

  await publish(node, signBlock(node, block));
  await expect(api.getSignedExecutionPayloadEnvelope({ blockId: 1 })).rejects.toMatchObject({ code: 404 });
  await expect(reveal((block.proposerIndex + 1n) % 64n)).rejects.toThrow("payload_signature");
  expect(await reveal(block.proposerIndex)).toEqual({ status: 200 });
  expect(node.published.map(({ topic }) => topic)).toEqual(["beacon_block", "execution_payload"]);

  const seen = [];
  for await (const { topic, data } of events) {
    const { block: named = data.blockRoot, payloadStatus = "" } = data.data ?? data;
    expect(toHex(named)).toBe(toHex(beaconBlockRoot));
    if (seen.push(`${topic} ${payloadStatus}`.trim()) === 5) break;
  }
  expect(seen).toEqual(["block", "head", "head_v2 empty", "execution_payload", "head_v2 full"]);
});

it("tells of a re-org, and lists both branches' headers", async () => {
  const node = await startLocalNode("fulu");
  const events = await node.api.eventstream({ topics: ["chain_reorg"] });
  const [late, rival, timely] = [
    await produceBlock(node, 1, 1),
    await produceBlock(node, 1, 2),
    await produceBlock(node, 2),
  ];
  for (const block of [late, timely, rival]) await publish(node, signBlock(node, block));
  const { value } = await events[Symbol.asyncIterator]().next();
  const roots = [value.data.oldHeadBlock, value.data.newHeadBlock].map(toHex);
  expect(roots).toEqual([late, timely].map((block) => toHex(blockRootOf(node.spec, block))));
  expect((await node.api.getBlockHeaders({ slot: 1 })).data.map(({ canonical }) => canonical)).toEqual([false, false]);
  await expect(node.api.getBlockV2({ blockId: 1 })).rejects.toMatchObject({ code: 404 });
});

it("takes the good votes of a list, gives the others by index, and passes over repeats", async () => {
  const node = await startLocalNode("fulu");
  const { api, spec } = node;
  node.goTo(1);
  const { data } = await api.produceAttestationData({ slot: 1 });
  const attestationDataRoot = spec.types.fulu.AttestationData.hashTreeRoot(data);
  const duties = (await api.getAttesterDuties({ epoch: 0, body: [...Array(64).keys()] })).data;
  const votes = duties
    .filter((duty) => duty.slot === 1 && duty.committeeIndex === 0)
    .map(({ validatorIndex }) => ({
      committeeIndex: 0n,
      attesterIndex: BigInt(validatorIndex),
      data,
      signature: sign(node, validatorIndex, "BEACON_ATTESTER", 1, attestationDataRoot),
    }));
  const body = [votes[0], { ...votes[1], signature: votes[0].signature }, votes[2], votes[0]];
  await expect(api.submitPoolAttestationsV2({ body })).rejects.toMatchObject({
    code: 400,
    failures: [{ index: 1, message: "vote_signature" }],
  });
  const aggregate = await api.getAggregatedAttestationV2({ attestationDataRoot, slot: 1, committeeIndex: 0 });
  expect(aggregate.data.aggregationBits.getTrueBitIndexes()).toEqual([0, 2]);
});

it("takes graffiti as hex of any length or as text, up to 32 bytes", async () => {
  const node = await startLocalNode("fulu");
  node.goTo(1);
  const path = `/eth/v3/validator/blocks/1?skip_randao_verification&randao_reveal=0xc0${"00".repeat(95)}`;
  const graffitiFor = async (given) => {
    const { data, code } = await node.get(`${path}&graffiti=${encodeURIComponent(given)}`);
    return code ?? data.block.body.graffiti.replace(/(00)+$/, "");
  };
  const given = ["0x4869", "Hi", "0x", "0x486", "é".repeat(17)];
  expect(await Promise.all(given.map(graffitiFor))).toEqual(["0x4869", "0x4869", "0x", 400, 400]);
});

it("imports a JSON block that names no fork, as an older validator client sends it", async () => {
  const node = await startLocalNode("capella");
  const { signedBlock } = signBlock(node, await produceBlock(node, 1));
  const body = JSON.stringify(node.spec.types.capella.SignedBeaconBlock.toJson(signedBlock));
  const request = { method: "POST", headers: { "content-type": "application/json" }, body };
  expect((await fetch(`${node.url}/eth/v2/beacon/blocks`, request)).status).toBe(200);
  expect(node.chain.head.slot).toBe(1);
});
