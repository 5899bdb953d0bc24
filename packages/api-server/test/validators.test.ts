// The validator client, over HTTP, against the real server and chain.
import { createBeaconClient } from "@cresset/api";
import { isForkFrom } from "@cresset/spec";
import { expect, it } from "vitest";
import { attachValidators, EVERY_FORK, FEE_RECIPIENT, KEYS, startLocalNode } from "./local-network.ts";

const countOf = (bits) => bits.getTrueBitIndexes().length;

it.each([
  { name: "under Fulu", fork: "fulu", epochs: 4, encoding: "ssz" },
  { name: "under Gloas", fork: "gloas", epochs: 4, encoding: "json" },
  { name: "across every fork and a sync period", fork: "phase0", forkEpochs: EVERY_FORK, epochs: 10, encoding: "ssz" },
])("finalizes $name with no duty missed", async ({ fork, forkEpochs, epochs, encoding }) => {
  const node = await startLocalNode(fork, forkEpochs);
  const { spec, api } = node;
  const events = await api.eventstream({ topics: ["finalized_checkpoint"] });
  const { outcomes, runSlot } = await attachValidators(node, createBeaconClient(spec, { url: node.url, encoding }));
  const lastSlot = spec.startSlot(epochs);
  for (let slot = 0; slot <= lastSlot; slot++) await runSlot(slot);

  expect(outcomes.filter(({ failures }) => failures.length > 0)).toEqual([]);
  const published = (duty, slot) => outcomes.find((each) => each.duty === duty && each.slot === slot).published;
  for (let slot = 1; slot <= lastSlot; slot++) {
    const { version, data } = await api.getBlockV2({ blockId: slot });
    const { body } = data.message;
    const previousFork = spec.forkAtSlot(slot - 1);
    expect(version).toBe(spec.forkAtSlot(slot));
    expect(published("attestation", slot)).toBe(KEYS.length / spec.preset.SLOTS_PER_EPOCH);
    expect(published("aggregate", slot)).toBe(2);
    const sent = (topic, slotOf) =>
      node.published.filter((each) => each.topic === topic && Number(slotOf(each.message)) === slot);
    const subnetsOf = (list) => new Set(list.map(({ subnet }) => subnet));
    const votes = sent("beacon_attestation", (vote) => vote.data.slot);
    const subscribed = node.subnetDuties.attesters.filter((duty) => duty.slot === slot && duty.isAggregator);
    expect([votes.length, subnetsOf(votes)]).toEqual([8, subnetsOf(subscribed)]);
    expect(sent("beacon_aggregate_and_proof", ({ message }) => message.aggregate.data.slot)).toHaveLength(2);
    expect(sent("payload_attestation_message", (vote) => vote.data.slot)).toHaveLength(
      version === "gloas" ? published("payload_vote", slot) : 0,
    );
    if (previousFork !== "phase0") {
      expect(subnetsOf(sent("sync_committee", (message) => message.slot)).size).toBe(4);
      expect(sent("sync_committee_contribution_and_proof", ({ message }) => message.contribution.slot)).toHaveLength(4);
      expect(countOf(body.syncAggregate.syncCommitteeBits), `slot ${slot}`).toBe(spec.preset.SYNC_COMMITTEE_SIZE);
      expect(published("contribution", slot)).toBe(4);
    }
    if (!isForkFrom(version, "bellatrix")) continue;
    const envelope =
      version === "gloas" && (await api.getSignedExecutionPayloadEnvelope({ blockId: slot })).data.message;
    if (isForkFrom(version, "capella"))
      expect((body.executionPayload ?? envelope.payload).feeRecipient).toEqual(FEE_RECIPIENT);
    if (previousFork === "gloas" && slot > 1) {
      const votes = body.payloadAttestations.map((vote) => [vote.data.payloadPresent, countOf(vote.aggregationBits)]);
      expect(votes, `slot ${slot}`).toEqual([[true, spec.preset.PTC_SIZE]]);
    }
  }

  const { finalized } = (await api.getStateFinalityCheckpoints({ stateId: "head" })).data;
  expect(finalized.epoch).toBe(BigInt(epochs - 2));
  for await (const { data } of events) {
    if (data.epoch < epochs - 2) continue;
    expect(Buffer.compare(data.block, finalized.root)).toBe(0);
    break;
  }
});
