"""Builds a block for a state that is at its slot."""

from typing import Any
from collections.abc import Iterable

from cases import refusal_of
from signatures import sign_part
from world import ETH, REFUSALS, World, clone

HANDLERS = {
    "proposer_slashings": "process_proposer_slashing",
    "attester_slashings": "process_attester_slashing",
    "attestations": "process_attestation",
    "voluntary_exits": "process_voluntary_exit",
    "bls_to_execution_changes": "process_bls_to_execution_change",
    "payload_attestations": "process_payload_attestation",
}
Offer = tuple[str, Any]


def bare_block(world: World, state: Any, requests: Any, on_full_parent: bool, blob_count: int = 0) -> Any:
    spec, epoch = world.spec, world.spec.get_current_epoch(state)
    proposer = spec.get_beacon_proposer_index(state)
    block = spec.BeaconBlock(
        slot=state.slot, proposer_index=proposer, parent_root=state.latest_block_header.hash_tree_root()
    )
    body = block.body
    body.randao_reveal = world.sign_as(state, [proposer], epoch, spec.DOMAIN_RANDAO, epoch)
    body.eth1_data = state.eth1_data.copy()
    body.graffiti = world.randbytes(32)
    turnout = world.one(0, 0.5, 0.9, 1)
    for position in range(spec.SYNC_COMMITTEE_SIZE):
        body.sync_aggregate.sync_committee_bits[position] = world.chance(turnout)
    sign_part(world, state, body.sync_aggregate)
    commitments = spec.BlobKZGCommitments(data=[world.randbytes(48) for _ in range(blob_count)])
    shared = {
        "prev_randao": spec.get_randao_mix(state, epoch),
        "block_hash": world.randbytes(32),
        "gas_limit": world.one(60_000_000, 2**53 + 1),
    }
    if world.is_gloas:
        parent = state.latest_execution_payload_bid
        bid = spec.ExecutionPayloadBid(
            parent_block_hash=parent.block_hash if on_full_parent else state.latest_block_hash,
            parent_block_root=block.parent_root,
            builder_index=spec.BUILDER_INDEX_SELF_BUILD,
            slot=state.slot,
            blob_kzg_commitments=commitments,
            execution_requests_root=world.commit_to(requests),
            **shared,
        )
        body.signed_execution_payload_bid = spec.SignedExecutionPayloadBid(
            message=bid, signature=spec.G2_POINT_AT_INFINITY
        )
        if on_full_parent:
            body.parent_execution_requests = clone(world.requests_by_root[bytes(parent.execution_requests_root)])
        return block
    body.execution_payload = spec.ExecutionPayload(
        parent_hash=state.latest_execution_payload_header.block_hash,
        timestamp=spec.compute_time_at_slot(state.genesis_time, state.slot),
        withdrawals=spec.Withdrawals(data=list(spec.get_expected_withdrawals(state).withdrawals)),
        **shared,
    )
    body.blob_kzg_commitments = commitments
    body.execution_requests = requests
    return block


def sold_to_builder(world: World, state: Any, block: Any) -> Any:
    sold = clone(block)
    signed = sold.body.signed_execution_payload_bid
    signed.message.builder_index = world.randrange(len(state.builders))
    signed.message.value = world.one(0, 1, ETH, 2 * ETH, 400 * ETH)
    signed.message.fee_recipient = world.randbytes(20)
    try:
        sign_part(world, state, signed)
    except REFUSALS:
        return block
    return sold


def fill(world: World, state: Any, block: Any, offers: Iterable[Offer]) -> list[Offer]:
    """Adds the offers that the specification takes, and returns the others."""
    spec, declined = world.spec, []
    scratch = state.copy()
    if refusal_of(lambda: spec.process_block(scratch, block)):
        return declined
    for field, operation in offers:
        trial = scratch.copy()
        extra = [state.latest_block_header.slot] if world.is_gloas and field == "attestations" else []
        if refusal_of(lambda: getattr(spec, HANDLERS[field])(trial, operation, *extra)):
            declined.append((field, operation))
        else:
            getattr(block.body, field).append(operation)
            scratch = trial
    return declined


def seal(world: World, state: Any, block: Any) -> tuple[Any, Any, str | None]:
    """The signed block, the state after it, and the rule that it breaks, if any."""
    post = state.copy()
    refusal = refusal_of(lambda: world.spec.process_block(post, block))
    if refusal is None:
        block.state_root = post.hash_tree_root()
    signed = world.spec.SignedBeaconBlock(message=block)
    if int(block.proposer_index) < len(state.validators):
        sign_part(world, state, signed)
    return signed, post, refusal
