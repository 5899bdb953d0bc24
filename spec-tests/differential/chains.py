"""A chain of busy blocks on a stressed state, and for each block some that are one change away."""

from typing import Any
from collections.abc import Iterator

import operations
import payload_requests
from blocks import Offer, bare_block, fill, seal, sold_to_builder
from cases import Cases, refusal_of
from changes import one_change_away
from states import stressed
from world import FORKS, World, clone, spec_of

BLOCKS = 10
CHANGES_PER_BLOCK = 12


def offers(world: World, state: Any, block: Any) -> Iterator[Offer]:
    for _ in world.few(0.25, 2):
        yield "proposer_slashings", operations.proposer_slashing(world, state)
    if world.chance(0.25):
        yield "attester_slashings", operations.attester_slashing(world, state, world.one(2, 5, 20))
    for _ in world.few(0.9, 4):
        yield "attestations", operations.past_vote(world, state)
    for _ in world.few(0.4, 6):
        yield "voluntary_exits", operations.voluntary_exit(world, state)
    for _ in world.few(0.4, 4):
        yield "bls_to_execution_changes", operations.credential_change(world, state)
    for _ in world.few(0.7 * world.is_gloas, 2):
        yield "payload_attestations", operations.payload_attestation(world, state, block.parent_root)


def judge(world: World, cases: Cases, state: Any, block: Any) -> tuple[Any, Any] | None:
    signed, post, refusal = seal(world, state, block)
    values = {"pre": state, "block": signed} | ({} if refusal else {"post": post})
    cases.note("blocks", refusal)
    cases.write(world.fork, "differential/block", world.number, values, meta={"refusal": refusal})
    return None if refusal else (signed, post)


def extend(world: World, cases: Cases, state: Any) -> tuple[Any, Any] | None:
    requests = payload_requests.requests(world, state)
    block = bare_block(world, state, requests, world.chance(0.7), world.one(0, 1, 9))
    if world.is_gloas and world.chance(0.7):
        sold = sold_to_builder(world, state, block)
        block = sold if judge(world, cases, state, clone(sold)) else block
    declined = fill(world, state, block, offers(world, state, block))
    outcome = judge(world, cases, state, block)
    if outcome is None:
        return None
    for field, operation in world.sample(declined, min(1, len(declined))):
        with_it = clone(block)
        getattr(with_it.body, field).append(operation)
        judge(world, cases, state, with_it)
    for _ in range(CHANGES_PER_BLOCK):
        judge(world, cases, state, one_change_away(world, state, block))
    return outcome


def upgrade(world: World, cases: Cases, state: Any) -> None:
    for fork in FORKS[FORKS.index(world.fork) + 1 :][:1]:
        post = getattr(spec_of(fork), f"upgrade_to_{fork}")(clone(state))
        cases.note("upgrades", None)
        cases.write(fork, "fork/fork", world.number, {"pre": state, "post": post})


def write_chain(world: World, cases: Cases) -> None:
    first = head = stressed(world)
    chain, state = [], first.copy()
    for _ in range(BLOCKS):
        before, count = state.copy(), world.one(1, 1, 1, 1, 2, 3, world.epoch_length, 2 * world.epoch_length + 1)
        refusal = refusal_of(lambda: world.spec.process_slots(state, state.slot + count))
        cases.note("slots", refusal)
        cases.write(
            world.fork,
            "sanity/slots",
            world.number,
            {"pre": before} | ({} if refusal else {"post": state}),
            slots=count,
        )
        if refusal:
            break
        if outcome := extend(world, cases, state):
            chain.append(outcome[0])
            head, state = outcome[1], outcome[1].copy()
    # Run as one case, the chain also tests what a state carries from block to block.
    values = {f"blocks_{index}": block for index, block in enumerate(chain)}
    cases.note("chains", None)
    cases.write(
        world.fork,
        "sanity/blocks",
        world.number,
        values | {"pre": first, "post": head},
        meta={"blocks_count": len(chain)},
    )
    upgrade(world, cases, head)
