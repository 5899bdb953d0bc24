// Operations, bids and subnet subscriptions, over HTTP, against the real pools.
import { createBeaconClient } from "@cresset/api";
import { Pools, SavedOperations } from "@cresset/chain";
import { accept } from "@cresset/spec";
import { Batch } from "@cresset/storage";
import { Registry } from "prom-client";
import { expect, it, vi } from "vitest";
import { giveBlsCredentials, operationsOf, sign, startLocalNode } from "./local-network.ts";
import { logger } from "./test-node.ts";

const refusal = (pattern) => ({ code: 400, message: expect.stringMatching(pattern) });

it("pools, lists and broadcasts an exit and both slashings once, and nothing that is badly signed", async () => {
  const node = await startLocalNode("fulu", {}, { SHARD_COMMITTEE_PERIOD: "0" });
  const { api, spec } = node;
  node.goTo(1);
  const make = operationsOf(node);
  const [exit, proposerSlashing, attesterSlashing] = [make.exit(1), make.proposerSlashing(2), make.attesterSlashing(3)];

  const forged = { ...exit, signature: make.exit(2).signature };
  await expect(api.submitPoolVoluntaryExit({ body: forged })).rejects.toMatchObject(refusal(/exit_signature/));
  for (let round = 0; round < 2; round++) {
    await api.submitPoolVoluntaryExit({ body: exit });
    await api.submitPoolProposerSlashings({ body: proposerSlashing });
    await api.submitPoolAttesterSlashingsV2({ body: attesterSlashing });
  }
  expect(node.published).toEqual([
    { topic: "voluntary_exit", message: exit },
    { topic: "proposer_slashing", message: proposerSlashing },
    { topic: "attester_slashing", message: attesterSlashing },
  ]);
  expect(await api.getPoolVoluntaryExits({})).toEqual({ data: [exit] });
  expect(await api.getPoolProposerSlashings({})).toEqual({ data: [proposerSlashing] });
  expect(await api.getPoolAttesterSlashingsV2({})).toEqual({ version: "fulu", data: [attesterSlashing] });

  const crowded = {
    ...attesterSlashing,
    attestation2: { ...attesterSlashing.attestation2, attestingIndices: Array(8193).fill(3n) },
  };
  const body = JSON.stringify(spec.types.gloas.AttesterSlashing.toJson(crowded));
  const request = { method: "POST", headers: { "content-type": "application/json" }, body };
  const answer = await fetch(`${node.url}/eth/v2/beacon/pool/attester_slashings`, request);
  expect((await answer.json()).message).toMatch(/fulu names at most 8192/);
});

it.each(["json", "ssz"])("takes preferences, bids and credential changes as %s", async (encoding) => {
  const node = await startLocalNode("gloas");
  const { spec, pools } = node;
  const api = createBeaconClient(spec, { url: node.url, encoding });
  const types = spec.types.gloas;
  node.goTo(1);
  const { data: duties, dependentRoot } = await api.getProposerDutiesV2({ epoch: 0 });
  const preferencesOf = (validatorIndex) => {
    const message = { ...types.ProposerPreferences.defaultValue(), dependentRoot, proposalSlot: 5n, validatorIndex };
    const root = types.ProposerPreferences.hashTreeRoot(message);
    return { message, signature: sign(node, validatorIndex, "PROPOSER_PREFERENCES", 5, root) };
  };
  const [stranger, proposer] = [1, 0].map((offset) => preferencesOf(BigInt((duties[5].validatorIndex + offset) % 64)));
  await expect(api.submitProposerPreferences({ body: [stranger, proposer] })).rejects.toMatchObject({
    failures: [{ index: 0, message: expect.stringContaining("preferences_wrong_proposer") }],
  });

  const bid = types.SignedExecutionPayloadBid.defaultValue();
  const change = types.SignedBLSToExecutionChange.defaultValue();
  await expect(api.publishExecutionPayloadBid({ body: bid })).rejects.toMatchObject(refusal(/bid_/));
  await expect(api.submitPoolBLSToExecutionChange({ body: [change] })).rejects.toMatchObject(refusal(/1 of 1/));
  expect(await api.getPoolBLSToExecutionChanges({})).toEqual({ data: [] });
  // This network has neither a builder nor BLS credentials. The rules for both have their own tests.
  vi.spyOn(pools, "submitBid").mockResolvedValue(accept(bid));
  vi.spyOn(pools, "submitCredentialChange").mockResolvedValue(accept([0]));
  await api.publishExecutionPayloadBid({ body: bid });
  await api.submitPoolBLSToExecutionChange({ body: [change] });
  expect(node.published).toEqual([
    { topic: "proposer_preferences", message: proposer },
    { topic: "execution_payload_bid", message: bid },
    { topic: "bls_to_execution_change", message: change },
  ]);
});

it("turns subscriptions into subnets, and names what cannot be one", async () => {
  const { api, subnetDuties } = await startLocalNode("fulu");
  const attester = { validatorIndex: 1, slot: 11, committeeIndex: 1, committeesAtSlot: 2, isAggregator: true };
  const member = { validatorIndex: 1, syncCommitteeIndices: [0, 7, 31], untilEpoch: 8 };
  await api.prepareBeaconCommitteeSubnet({ body: [attester] });
  await api.prepareSyncCommitteeSubnets({ body: [member] });
  for (const [wrong, pattern] of [
    [{ committeeIndex: 2 }, /committee_index in item 1/],
    [{ committeesAtSlot: 5 }, /committees_at_slot in item 1/],
  ]) {
    const body = [attester, { ...attester, ...wrong }];
    await expect(api.prepareBeaconCommitteeSubnet({ body })).rejects.toMatchObject(refusal(pattern));
  }
  const body = [{ ...member, syncCommitteeIndices: [32] }];
  await expect(api.prepareSyncCommitteeSubnets({ body })).rejects.toMatchObject(refusal(/32 seats/));
  expect(subnetDuties).toEqual({
    attesters: [{ slot: 11, subnet: 7, isAggregator: true }],
    sync: [0, 3].map((subnet) => ({ subnet, untilEpoch: 8 })),
  });
});

it("brings operations back after a stop or a crash, and passes over a record that cannot be read", async () => {
  const prepare = (state) => giveBlsCredentials(state, 4);
  const node = await startLocalNode("fulu", {}, { SHARD_COMMITTEE_PERIOD: "0" }, undefined, { prepare });
  const { chain, store } = node;
  const open = async () => {
    const pools = new Pools({ chain, verifier: node.verifier, registry: new Registry() });
    const saved = new SavedOperations(chain, pools, store, logger);
    await saved.restored;
    const kinds = ["voluntaryExits", "proposerSlashings", "attesterSlashings", "credentialChanges"];
    return { pools, saved, held: () => kinds.flatMap((kind) => pools[kind].pending()) };
  };
  node.goTo(1);
  const make = operationsOf(node);
  const all = [make.exit(1), make.proposerSlashing(2), make.attesterSlashing(3), make.credentialChange(4)];

  const crashing = await open();
  await crashing.pools.submitVoluntaryExit(all[0]);
  await crashing.pools.submitProposerSlashing(all[1]);
  node.goTo(2);
  await vi.waitUntil(() => store.metadata("operations"));
  const stopping = await open();
  expect(stopping.held()).toEqual(all.slice(0, 2));
  await stopping.pools.submitAttesterSlashing(all[2]);
  await stopping.pools.submitCredentialChange(all[3]);
  await stopping.saved.close();
  expect((await open()).held()).toEqual(all);

  await store.commit(new Batch().putMetadata("operations", Uint8Array.of(1, 2, 3)));
  expect((await open()).held()).toEqual([]);
});
