"""Signs any part of a block for what it now says, so that a changed part is judged by more than its signature."""

from typing import Any

from world import World


def sign_part(world: World, state: Any, part: Any) -> Any:
    spec, length = world.spec, world.epoch_length
    root = state.genesis_validators_root
    match type(part).__name__:
        case "Attestation" | "IndexedAttestation":
            indices = (
                part.attesting_indices
                if hasattr(part, "attesting_indices")
                else spec.get_attesting_indices(state, part)
            )
            part.signature = world.sign_as(
                state, indices, part.data, spec.DOMAIN_BEACON_ATTESTER, part.data.target.epoch
            )
        case "PayloadAttestation":
            indices = spec.get_indexed_payload_attestation(state, part).attesting_indices
            part.signature = world.sign_as(
                state, indices, part.data, spec.DOMAIN_PTC_ATTESTER, int(part.data.slot) // length
            )
        case "SignedBeaconBlockHeader" | "SignedBeaconBlock":
            message = part.message
            part.signature = world.sign_as(
                state, [message.proposer_index], message, spec.DOMAIN_BEACON_PROPOSER, int(message.slot) // length
            )
        case "SignedVoluntaryExit":
            domain = spec.compute_domain(spec.DOMAIN_VOLUNTARY_EXIT, spec.config.CAPELLA_FORK_VERSION, root)
            part.signature = world.sign([state.validators[part.message.validator_index].pubkey], part.message, domain)
        case "SignedBLSToExecutionChange":
            domain = spec.compute_domain(spec.DOMAIN_BLS_TO_EXECUTION_CHANGE, genesis_validators_root=root)
            part.signature = world.sign([part.message.from_bls_pubkey], part.message, domain)
        case "SignedExecutionPayloadBid" if part.message.builder_index != spec.BUILDER_INDEX_SELF_BUILD:
            domain = spec.get_domain(state, spec.DOMAIN_BEACON_BUILDER)
            part.signature = world.sign([state.builders[part.message.builder_index].pubkey], part.message, domain)
        case "SyncAggregate":
            slot = spec.Slot(state.slot - 1)
            members = [key for key, bit in zip(state.current_sync_committee.pubkeys, part.sync_committee_bits) if bit]
            domain = spec.get_domain(state, spec.DOMAIN_SYNC_COMMITTEE, spec.compute_epoch_at_slot(slot))
            part.sync_committee_signature = world.sign(members, spec.get_block_root_at_slot(state, slot), domain)
    return part
