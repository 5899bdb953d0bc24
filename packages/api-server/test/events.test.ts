import { preparePayloads } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { expect, it, onTestFinished, vi } from "vitest";
import { attachValidators, FEE_RECIPIENT, giveBlsCredentials, operationsOf, startLocalNode } from "./local-network.ts";
import { logger } from "./test-node.ts";

const LAST_SLOT = 34;
const COMMON = [
  ...["head", "head_v2", "block", "block_gossip", "finalized_checkpoint", "payload_attributes", "fast_confirmation"],
  ...["attestation", "single_attestation", "contribution_and_proof"],
  ...["light_client_finality_update", "light_client_optimistic_update"],
  ...["voluntary_exit", "proposer_slashing", "attester_slashing", "bls_to_execution_change"],
];
const OF_GLOAS = [
  "execution_payload",
  "execution_payload_gossip",
  "execution_payload_available",
  "payload_attestation_message",
];

it.each(["fulu", "gloas"])("a chain under %s announces all that happens on it", async (fork) => {
  const extras = { prepare: (state) => giveBlsCredentials(state, 4), fastConfirmation: true };
  const node = await startLocalNode(fork, {}, { SHARD_COMMITTEE_PERIOD: "0" }, undefined, extras);
  const { api, chain } = node;
  onTestFinished(preparePayloads(chain, node.producer, logger));
  const heard = {};
  const listening = new AbortController();
  const stream = await api.eventstream({ topics: [...COMMON, ...OF_GLOAS] }, listening.signal);
  (async () => {
    for await (const { topic, data } of stream) heard[topic] = [...(heard[topic] ?? []), data];
  })().catch(() => undefined);
  onTestFinished(() => listening.abort());
  const toEngine = vi.spyOn(chain.engine, "forkchoiceUpdated");

  const { runSlot } = await attachValidators(node);
  for (let slot = 0; slot <= LAST_SLOT; slot++) {
    await runSlot(slot);
    await chain.idle();
  }
  const make = operationsOf(node);
  const [exit, change] = [make.exit(1), make.credentialChange(4)];
  await api.submitPoolVoluntaryExit({ body: exit });
  await api.submitPoolProposerSlashings({ body: make.proposerSlashing(2) });
  await api.submitPoolAttesterSlashingsV2({ body: make.attesterSlashing(3) });
  await api.submitPoolBLSToExecutionChange({ body: [change] });
  await vi.waitUntil(() => heard.bls_to_execution_change, { timeout: 60_000 });

  expect(Object.keys(heard).sort()).toEqual([...COMMON, ...(fork === "gloas" ? OF_GLOAS : [])].sort());
  expect([heard.voluntary_exit, heard.bls_to_execution_change]).toEqual([[exit], [change]]);
  expect(heard.block_gossip).toEqual(heard.block.map(({ slot, block }) => ({ slot, block })));
  expect(heard.single_attestation).toHaveLength(8 * (LAST_SLOT + 1));

  // What builders were told of a slot is what its payload then held.
  const { data: block } = await api.getBlockV2({ blockId: LAST_SLOT });
  const { body, parentRoot, proposerIndex } = block.message;
  const payload =
    body.executionPayload ?? (await api.getSignedExecutionPayloadEnvelope({ blockId: LAST_SLOT })).data.message.payload;
  const { timestamp, prevRandao, withdrawals } = payload;
  expect(heard.payload_attributes.findLast(({ data }) => data.proposalSlot === LAST_SLOT).data).toMatchObject({
    proposerIndex: Number(proposerIndex),
    parentBlockRoot: parentRoot,
    parentBlockHash: payload.parentHash,
    payloadAttributes: { timestamp, prevRandao, withdrawals, suggestedFeeRecipient: FEE_RECIPIENT },
  });
  expect(Buffer.from(body.graffiti).toString().replaceAll("\0", "")).toBe("CR0102 Cresset");

  // With every vote in, a block is confirmed one slot later, and the engine is told.
  expect(heard.fast_confirmation.at(-1)).toEqual({ block: parentRoot, slot: LAST_SLOT - 1, currentSlot: LAST_SLOT });
  const confirmed = chain.forkChoice.get(toHex(parentRoot));
  expect(toHex(toEngine.mock.lastCall[1].safeBlockHash)).toBe(
    fork === "gloas" ? confirmed.parentBlockHash : confirmed.blockHash,
  );
});
