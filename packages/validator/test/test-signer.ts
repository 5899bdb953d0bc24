// A remote signer on loopback. It holds each request against Web3Signer's contract, and works out the signing root
// from the request's content, as a real one does.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { Registration } from "@cresset/api";
import { fromHex, toHex } from "@cresset/crypto";
import { computeDomain, computeSigningRoot, ssz } from "@cresset/spec";
import { expect, onTestFinished } from "vitest";
import { readContract, schemaCheck } from "../../../test-support/contracts.ts";

function domainAndRoot(spec, body) {
  const { phase0, altair } = spec.types;
  const rootOf = (type, json) => type.hashTreeRoot(type.fromJson(json));
  const versioned = (name, { version, data }) => rootOf(spec.typeOf(version.toLowerCase(), name), data);
  const { version, block, block_header: header } = body.beacon_block ?? {};
  return {
    BLOCK_V2: () => [
      "BEACON_PROPOSER",
      header ? rootOf(phase0.BeaconBlockHeader, header) : versioned("BeaconBlock", { version, data: block }),
    ],
    ATTESTATION: () => ["BEACON_ATTESTER", rootOf(phase0.AttestationData, body.attestation)],
    RANDAO_REVEAL: () => ["RANDAO", rootOf(ssz.Uint64, body.randao_reveal.epoch)],
    AGGREGATION_SLOT: () => ["SELECTION_PROOF", rootOf(ssz.Uint64, body.aggregation_slot.slot)],
    AGGREGATE_AND_PROOF_V2: () => ["AGGREGATE_AND_PROOF", versioned("AggregateAndProof", body.aggregate_and_proof)],
    SYNC_COMMITTEE_MESSAGE: () => ["SYNC_COMMITTEE", fromHex(body.sync_committee_message.beacon_block_root)],
    SYNC_COMMITTEE_SELECTION_PROOF: () => [
      "SYNC_COMMITTEE_SELECTION_PROOF",
      rootOf(altair.SyncAggregatorSelectionData, body.sync_aggregator_selection_data),
    ],
    SYNC_COMMITTEE_CONTRIBUTION_AND_PROOF: () => [
      "CONTRIBUTION_AND_PROOF",
      rootOf(altair.ContributionAndProof, body.contribution_and_proof),
    ],
    VALIDATOR_REGISTRATION: () => ["APPLICATION_BUILDER", rootOf(Registration, body.validator_registration)],
    VOLUNTARY_EXIT: () => ["VOLUNTARY_EXIT", rootOf(phase0.VoluntaryExit, body.voluntary_exit)],
    PAYLOAD_ATTESTATION_MESSAGE: () => [
      "PTC_ATTESTER",
      versioned("PayloadAttestationData", body.payload_attestation_message),
    ],
    EXECUTION_PAYLOAD_ENVELOPE: () => [
      "BEACON_BUILDER",
      versioned("ExecutionPayloadEnvelope", body.execution_payload_envelope),
    ],
    PROPOSER_PREFERENCES: () => ["PROPOSER_PREFERENCES", versioned("ProposerPreferences", body.proposer_preferences)],
  }[body.type]();
}

/** While `keys` is undefined it hangs up on every request. */
export async function startSigner(spec, keys) {
  const check = schemaCheck(readContract("web3signer-eth2-api-master"));
  const signer = { keys, types: new Set(), faults: [] };
  const server = createServer(async (request, response) => {
    if (signer.keys === undefined) return void request.socket.destroy();
    if (request.url === "/api/v1/eth2/publicKeys")
      return void response.end(JSON.stringify(signer.keys.map((key) => toHex(key.publicKey))));
    const given = await text(request).catch(() => undefined);
    const key = signer.keys.find(({ publicKey }) => request.url === `/api/v1/eth2/sign/${toHex(publicKey)}`);
    if (key === undefined || given === undefined) return void response.writeHead(404).end();
    const body = JSON.parse(given);
    // The contract ends at Fulu.
    if (!given.includes('"GLOAS"'))
      signer.faults.push(...check("POST", "/api/v1/eth2/sign/{identifier}", "request", body));
    const [name, root] = domainAndRoot(spec, body);
    const { fork, genesis_validators_root: chain } = body.fork_info ?? {};
    const version = fork ? fromHex(fork.current_version) : spec.config.GENESIS_FORK_VERSION;
    const signingRoot = computeSigningRoot(root, computeDomain(name, version, chain && fromHex(chain)));
    if (toHex(signingRoot) !== body.signingRoot) signer.faults.push(`${body.type} has another signing root`);
    signer.types.add(body.type);
    const signature = toHex(key.sign(signingRoot));
    response.end(body.type === "ATTESTATION" ? signature : JSON.stringify({ signature }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close().closeAllConnections();
    expect(signer.faults).toEqual([]);
  });
  return Object.assign(signer, { url: `http://127.0.0.1:${server.address().port}` });
}
