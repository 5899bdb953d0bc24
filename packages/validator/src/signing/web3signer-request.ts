// The bodies of Web3Signer's signing route. Gloas's three types are those of the remote signing API 1.4.0.
import { Registration } from "@cresset/api";
import { toHex } from "@cresset/crypto";
import { type ForkName, type Spec, traitsOf } from "@cresset/spec";
import { type ChainIdentity, type SigningRequest, signingFork } from "./requests.ts";

type Json = Record<string, unknown>;

function contentOf(spec: Spec, request: SigningRequest): Json {
  const { phase0, altair, gloas } = spec.types;
  const fork = spec.forkAtSlot(request.slot);
  const version = fork.toUpperCase();
  const typed = (type: string, content: unknown, key: string = type.toLowerCase()): Json => ({ type, [key]: content });
  const { kind, message } = request;
  switch (kind) {
    case "block": {
      const isWhole = !traitsOf(fork).hasPayloads && request.block !== undefined;
      const block = isWhole
        ? { block: spec.typeOf(fork, "BeaconBlock").toJson(request.block) }
        : { block_header: phase0.BeaconBlockHeader.toJson(message) };
      return typed("BLOCK_V2", { version, ...block }, "beacon_block");
    }
    case "attestation":
      return typed("ATTESTATION", phase0.AttestationData.toJson(message));
    case "randaoReveal":
      return typed("RANDAO_REVEAL", { epoch: `${message}` });
    case "selectionProof":
      return typed("AGGREGATION_SLOT", { slot: `${message}` });
    case "aggregate": {
      const data = spec.typeOf(fork, "AggregateAndProof").toJson(message);
      return typed("AGGREGATE_AND_PROOF_V2", { version, data }, "aggregate_and_proof");
    }
    case "syncMessage":
      return typed("SYNC_COMMITTEE_MESSAGE", { beacon_block_root: toHex(message), slot: `${request.slot}` });
    case "syncSelectionProof": {
      const data = altair.SyncAggregatorSelectionData.toJson(message);
      return typed("SYNC_COMMITTEE_SELECTION_PROOF", data, "sync_aggregator_selection_data");
    }
    case "contribution": {
      const data = altair.ContributionAndProof.toJson(message);
      return typed("SYNC_COMMITTEE_CONTRIBUTION_AND_PROOF", data, "contribution_and_proof");
    }
    case "payloadVote":
      return typed("PAYLOAD_ATTESTATION_MESSAGE", { version, data: gloas.PayloadAttestationData.toJson(message) });
    case "envelope":
      return typed("EXECUTION_PAYLOAD_ENVELOPE", { version, data: gloas.ExecutionPayloadEnvelope.toJson(message) });
    case "preferences":
      return typed("PROPOSER_PREFERENCES", { version, data: gloas.ProposerPreferences.toJson(message) });
    case "registration":
      return typed("VALIDATOR_REGISTRATION", Registration.toJson(message));
    case "exit":
      return typed("VOLUNTARY_EXIT", phase0.VoluntaryExit.toJson(message));
  }
}

/** An exit may name an epoch before the fork that signs it, so it is given that fork on both sides. */
function forkOf(spec: Spec, name: ForkName, isPinned: boolean): unknown {
  const { version, epoch } = spec.forks[name];
  const previousVersion = isPinned || epoch === 0 ? version : spec.forkVersionAt(epoch - 1);
  return spec.types.phase0.Fork.toJson({ previousVersion, currentVersion: version, epoch: BigInt(epoch) });
}

export function web3signerBody({ spec, genesisValidatorsRoot }: ChainIdentity, request: SigningRequest): Json {
  const body = { ...contentOf(spec, request), signingRoot: toHex(request.signingRoot) };
  if (request.kind === "registration") return body;
  const fork = forkOf(spec, signingFork(spec, request.slot, request), request.kind === "exit");
  return { ...body, fork_info: { fork, genesis_validators_root: toHex(genesisValidatorsRoot) } };
}
