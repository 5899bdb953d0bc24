"""Signed operations for a state at its block's slot. Many are invalid: the specification sorts them."""

from typing import Any

from signatures import sign_part
from world import World


def attestation(world: World, state: Any, data: Any, turnout: float) -> Any:
    spec = world.spec
    count = int(spec.get_committee_count_per_slot(state, data.target.epoch))
    vote = spec.Attestation(data=data)
    for index in sorted(world.sample(range(count), world.one(count, count, world.randint(1, count)))):
        vote.committee_bits[index] = True
        size = len(spec.get_beacon_committee(state, data.slot, spec.CommitteeIndex(index)))
        # Neither gossip nor a block can bring fork choice a committee with no voter.
        certain = world.randrange(max(1, size))
        for seat in range(size):
            vote.aggregation_bits.append(seat == certain or world.chance(turnout))
    return sign_part(world, state, vote)


def past_vote(world: World, state: Any) -> Any:
    spec, now = world.spec, int(state.slot)
    slot = max(0, now - world.one(1, 1, 1, 2, 3, world.randint(1, 2 * world.epoch_length)))
    epoch = spec.Epoch(slot // world.epoch_length)
    is_current = epoch == spec.get_current_epoch(state)
    data = spec.AttestationData(
        slot=slot,
        index=world.one(0, 0, 1) if world.is_gloas else 0,
        beacon_block_root=spec.get_block_root_at_slot(state, spec.Slot(slot))
        if world.chance(0.8)
        else world.randbytes(32),
        source=(state.current_justified_checkpoint if is_current else state.previous_justified_checkpoint).copy(),
        target=spec.Checkpoint(
            epoch=epoch, root=spec.get_block_root(state, epoch) if world.chance(0.9) else world.randbytes(32)
        ),
    )
    return attestation(world, state, data, world.one(0.5, 0.9, 1))


def attester_slashing(world: World, state: Any, most: int) -> Any:
    spec = world.spec
    indices = sorted(world.sample(range(len(state.validators)), world.randint(1, most)))
    spans = world.one([(1, 2), (1, 2)], [(1, 4), (2, 3)], [(0, 2**64 - 1), (2**53, 2**53 + 1)])
    votes = []
    for source, target in spans:
        vote = spec.IndexedAttestation()
        vote.attesting_indices = type(vote.attesting_indices)(data=[each for each in indices if world.chance(0.9)])
        vote.data.beacon_block_root = world.randbytes(32)
        vote.data.source.epoch, vote.data.target.epoch = source, target
        votes.append(sign_part(world, state, vote))
    return spec.AttesterSlashing(attestation_1=votes[0], attestation_2=votes[1])


def proposer_slashing(world: World, state: Any) -> Any:
    spec = world.spec
    latest = state.latest_block_header
    earlier = (max(0, int(state.slot) - world.randrange(20)), world.randrange(len(state.validators)))
    slot, index = world.one((latest.slot, latest.proposer_index), earlier)
    headers = [spec.BeaconBlockHeader(slot=slot, proposer_index=index, body_root=world.randbytes(32)) for _ in range(2)]
    first, second = (sign_part(world, state, spec.SignedBeaconBlockHeader(message=header)) for header in headers)
    return spec.ProposerSlashing(signed_header_1=first, signed_header_2=second)


def voluntary_exit(world: World, state: Any) -> Any:
    spec = world.spec
    message = spec.VoluntaryExit(
        epoch=world.one(0, spec.get_current_epoch(state)), validator_index=world.randrange(len(state.validators))
    )
    return sign_part(world, state, spec.SignedVoluntaryExit(message=message))


def credential_change(world: World, state: Any) -> Any:
    spec, index = world.spec, world.randrange(len(state.validators))
    message = spec.BLSToExecutionChange(
        validator_index=index, from_bls_pubkey=state.validators[index].pubkey, to_execution_address=world.randbytes(20)
    )
    return sign_part(world, state, spec.SignedBLSToExecutionChange(message=message))


def payload_attestation(world: World, state: Any, parent_root: bytes) -> Any:
    spec = world.spec
    data = spec.PayloadAttestationData(
        beacon_block_root=parent_root,
        slot=state.slot - 1,
        payload_present=world.chance(0.7),
        blob_data_available=world.chance(0.7),
    )
    turnout = world.one(0.4, 0.6, 1)
    bits = spec.PayloadTimelinessCommitteeBits(data=[world.chance(turnout) for _ in range(spec.PTC_SIZE)])
    return sign_part(world, state, spec.PayloadAttestation(aggregation_bits=bits, data=data))
