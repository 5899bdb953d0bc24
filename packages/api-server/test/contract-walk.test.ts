// Every route that answers with JSON, against the contract's schemas and our own.
import { beaconRoutes } from "@cresset/api";
import { G2_POINT_AT_INFINITY, sharedKzg, toHex } from "@cresset/crypto";
import { BlobPool } from "@cresset/execution";
import { describe, expect, it } from "vitest";
import { readContract, schemaCheck } from "../../../test-support/contracts.ts";
import { hasSharedData } from "../../../test-support/shared-data.ts";
import { attachValidators, giveBlsCredentials, operationsOf, startLocalNode } from "./local-network.ts";
import { PEER } from "./test-node.ts";

/** The schemas have the sizes of the mainnet preset. By this slot the rewards of an epoch are known. */
const SLOT = 66;
const SELECTIONS = { submitBeaconCommitteeSelections: 501, submitSyncCommitteeSelections: 501 };

const REFUSED = {
  fulu: {
    ...SELECTIONS,
    getStateBuilders: 400,
    getSignedExecutionPayloadEnvelope: 404,
    getExecutionPayloadEnvelope: 404,
    getExecutionPayloadBid: 400,
    produceBlockV4: 400,
    producePayloadAttestationData: 400,
  },
  gloas: { ...SELECTIONS, produceBlockV3: 400, getExecutionPayloadBid: 404 },
};

const NO_CLIENT_CODE = "getNodeVersionV2/data/beacon_node/code must be equal to one of the allowed values";
const noGloas = (name) => `${name}/version must be equal to one of the allowed values`;
const olderHeader = (place) => `${place} must have required property 'execution'`;

/** The contract has no code for this client, and some of its routes do not know Gloas yet. */
const OUTDATED = {
  fulu: [NO_CLIENT_CODE],
  gloas: [
    NO_CLIENT_CODE,
    ...["getBlockAttestationsV2", "getBlindedBlock", "getStateV2"].map(noGloas),
    ...["getPoolAttestationsV2", "getPoolAttesterSlashingsV2", "getAggregatedAttestationV2"].map(noGloas),
    olderHeader("getLightClientBootstrap/data/header"),
    olderHeader("getLightClientUpdatesByRange/0/data/attested_header"),
    olderHeader("getLightClientFinalityUpdate/data/attested_header"),
  ],
};

function prepare(state) {
  giveBlsCredentials(state, 4);
  state.builders?.push({ ...state.spec.types.gloas.Builder.defaultValue(), withdrawableEpoch: 2n ** 64n - 1n });
}

describe.skipIf(!hasSharedData("answers against the contract")).each(["fulu", "gloas"])("under %s", (fork) => {
  it("every answer fits its schema, in the contract and in the node's own description", async () => {
    const blobs = new BlobPool(sharedKzg(), 1, "walk");
    const node = await startLocalNode(fork, {}, { SHARD_COMMITTEE_PERIOD: "0" }, blobs, { prepare, preset: "mainnet" });
    const { api, chain, spec } = node;
    await chain.custody.adopt(0n, "supernode");
    node.goTo(SLOT - 3);
    const { runSlot } = await attachValidators(node);
    for (let slot = SLOT - 2; slot <= SLOT; slot++) await runSlot(slot);
    await chain.idle();
    const make = operationsOf(node);
    await api.submitPoolVoluntaryExit({ body: make.exit(1) });
    await api.submitPoolProposerSlashings({ body: make.proposerSlashing(2) });
    await api.submitPoolAttesterSlashingsV2({ body: make.attesterSlashing(3) });
    await api.submitPoolBLSToExecutionChange({ body: [make.credentialChange(4)] });

    const { data: vote } = await api.produceAttestationData({ slot: SLOT });
    const values = {
      state_id: "head",
      block_id: "head",
      block_root: chain.head.root,
      beacon_block_root: chain.head.root,
      attestation_data_root: toHex(spec.types.phase0.AttestationData.hashTreeRoot(vote)),
      randao_reveal: toHex(G2_POINT_AT_INFINITY),
      peer_id: PEER,
      slot: SLOT,
      epoch: 2,
      include_payload: true,
      count: 2,
    };
    const special = {
      getAttestationsRewards: { epoch: 0 },
      produceBlockV3: { slot: SLOT + 1, skip_randao_verification: "" },
      produceBlockV4: { slot: SLOT + 1, skip_randao_verification: "" },
      getStateBuilders: { body: {} },
      postStateValidators: { body: {} },
      submitBeaconCommitteeSelections: { body: [] },
      submitSyncCommitteeSelections: { body: [] },
    };

    const contract = readContract("beacon-api-master");
    const description = await node.get("/openapi.json");
    const checks = { contract: schemaCheck(contract), own: schemaCheck(description) };
    const routes = beaconRoutes(spec);
    const [refused, unfit, walked] = [{}, [], []];
    for (const [template, methods] of Object.entries(contract.paths)) {
      for (const [method, { operationId: name }] of Object.entries(methods)) {
        if (!routes[name].response.mediaTypes.includes("application/json")) continue;
        const { body = Array.from({ length: 64 }, (_, index) => String(index)), ...own } = special[name] ?? {};
        const needed = description.paths[template][method].parameters.filter(({ required }) => required);
        const given = { ...Object.fromEntries(needed.map((each) => [each.name, values[each.name] ?? 0])), ...own };
        const path = template.replaceAll(/\{(\w+)\}/g, (_, key) => given[key]);
        const request =
          method === "post"
            ? { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) }
            : {};
        const response = await fetch(`${node.url}${path}?${new URLSearchParams(given)}`, request);
        walked.push(name);
        if (response.status !== 200) {
          refused[name] = response.status;
          expect(await response.json()).toEqual({ code: response.status, message: expect.any(String) });
          continue;
        }
        const json = await response.json();
        expect.soft(checks.own(method, template, 200, json), name).toEqual([]);
        const faults = checks.contract(method, template, 200, json);
        if (faults.length > 0) unfit.push(`${name}${faults[0].instancePath} ${faults[0].message}`);
      }
    }
    expect(walked.length).toBeGreaterThan(65);
    expect.soft(refused).toEqual(REFUSED[fork]);
    expect(unfit.toSorted()).toEqual(OUTDATED[fork].toSorted());
  });
});
