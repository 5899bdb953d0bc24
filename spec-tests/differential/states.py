"""States from the far corners: extreme balances, full queues, leaks, and mass slashings and exits."""

from functools import cache
from typing import Any

from eth_consensus_specs.test.helpers.fulu.state import initialize_proposer_lookahead
from eth_consensus_specs.test.helpers.genesis import create_genesis_state
from eth_consensus_specs.test.helpers.gloas.state import initialize_ptc_window
from eth_consensus_specs.test.helpers.keys import builder_pubkeys, pubkeys

import payload_requests
from world import ETH, UINT64_MAX, World, clone, spec_of

SLASHINGS_WINDOW = 64


@cache
def template(fork: str) -> Any:
    return create_genesis_state(spec_of(fork), [32 * ETH] * 64, 32 * ETH)


def genesis(world: World) -> Any:
    """A fresh chain whose validators differ in weight."""
    state = clone(template(world.fork))
    for index in world.sample(range(len(state.validators)), world.one(0, 4, 24)):
        validator = state.validators[index]
        validator.withdrawal_credentials = b"\x02" + bytes(11) + world.randbytes(20)
        validator.effective_balance = state.balances[index] = world.one(33, 40, 64, 256) * ETH
    state.randao_mixes = world.spec.RandaoMixes(data=[world.randbytes(32)] * len(state.randao_mixes))
    draw_duties(world, state)
    return state


def stressed(world: World) -> Any:
    state = clone(template(world.fork))
    epoch = world.one(0, 1, 70, 300, 300, 4_100, 2**20, 2**30) + world.one(0, 0, world.randrange(8))
    state.slot = epoch * world.epoch_length + world.randrange(world.epoch_length)
    fill_history(world, state, epoch)
    fill_registry(world, state, epoch)
    fill_queues(world, state, epoch)
    if world.is_gloas:
        fill_builders(world, state, epoch)
    draw_duties(world, state)
    return state


def draw_duties(world: World, state: Any) -> None:
    if world.fork != "electra":
        state.proposer_lookahead = initialize_proposer_lookahead(world.spec, state)
    if world.is_gloas:
        state.ptc_window = initialize_ptc_window(world.spec, state)


def fill_history(world: World, state: Any, epoch: int) -> None:
    spec = world.spec
    for name in ["block_roots", "state_roots", "randao_mixes"]:
        old = getattr(state, name)
        setattr(state, name, type(old)(data=[world.randbytes(32) for _ in old]))
    state.latest_block_header.slot = state.slot
    finalized = max(0, epoch - world.one(2, 2, 3, 5, 6, 50, 10_000))
    earlier = max(finalized, epoch - world.one(2, 3))
    epochs = {
        "finalized": finalized,
        "previous_justified": earlier,
        "current_justified": max(earlier, epoch - world.one(1, 2)),
    }
    for name, at in epochs.items():
        setattr(state, f"{name}_checkpoint", spec.Checkpoint(epoch=at, root=world.randbytes(32)))
    state.justification_bits = spec.JustificationBits(data=[epoch > 3 and world.chance(0.6) for _ in range(4)])
    if world.fork == "electra":
        state.deposit_requests_start_index = world.one(UINT64_MAX, int(state.eth1_deposit_index))


def balance_for(world: World, ceiling: int, is_extreme: bool) -> int:
    if is_extreme and world.chance(0.1):
        return world.one(0, 1, 9_007_300 * ETH, 2**53 - 1, 2**53 + 1, 2**62)
    # Just off a step of the effective balance, where hysteresis decides.
    near = world.one(0, 1, -1, -ETH // 4, -ETH // 4 - 1, ETH + ETH // 4, ETH + ETH // 4 + 1, world.randrange(ETH))
    return world.one(ceiling, ceiling, 32 * ETH, 32 * ETH, world.one(16, 17, 31, 33, 100) * ETH) + near


def fill_registry(world: World, state: Any, epoch: int) -> None:
    spec = world.spec
    count = world.one(48, 64, 85, 96, 129, 150)
    is_extreme, compounding = world.chance(0.5), world.one(0.1, 0.5, 0.9)
    slashed, leaving, waiting = (world.one(0, 0.05, share) for share in (0.35, 0.3, 0.15))
    validators, balances, slashings = [], [], [0] * SLASHINGS_WINDOW
    for index in range(count):
        prefix = 2 if world.chance(compounding) else world.one(0, 1, 1)
        ceiling = (2048 if prefix == 2 else 32) * ETH
        balance = balance_for(world, ceiling, is_extreme)
        effective = min(ceiling, world.one(balance // ETH, (balance + ETH // 2) // ETH, 32) * ETH)
        eligible, start, end, withdrawable = 0, 0, UINT64_MAX, UINT64_MAX
        is_slashed = index >= 16 and world.chance(slashed)
        if is_slashed or (index >= 16 and world.chance(leaving)):
            end = max(1, epoch + world.one(-300, -30, -1, 0, 1, 2, 5))
            # Half a window ahead is when the correlated penalty falls.
            withdrawable = max(end + 1, epoch + world.one(0, 1, SLASHINGS_WINDOW // 2, SLASHINGS_WINDOW // 2 + 1, 256))
            slashings[world.randrange(SLASHINGS_WINDOW)] += effective if is_slashed else 0
        elif index >= 16 and world.chance(waiting):
            eligible = world.one(UINT64_MAX, max(0, epoch - world.randrange(4)))
            start = UINT64_MAX if eligible == UINT64_MAX else world.one(UINT64_MAX, epoch, epoch + 1, epoch + 3)
        balances.append(balance)
        validators.append(
            spec.Validator(
                pubkey=pubkeys[index],
                withdrawal_credentials=payload_requests.credentials(world, pubkeys[index], prefix),
                effective_balance=effective,
                slashed=is_slashed,
                activation_eligibility_epoch=eligible,
                activation_epoch=start,
                exit_epoch=end,
                withdrawable_epoch=withdrawable,
            )
        )
    if is_extreme and world.chance(0.15):
        balances[world.randrange(count)] = UINT64_MAX - world.one(0, 10**5, 10**7)
    state.validators = spec.Validators(data=validators)
    state.balances = spec.Balances(data=balances)
    state.slashings = spec.Slashings(data=slashings)
    for name in ["previous_epoch_participation", "current_epoch_participation"]:
        turnout = world.one(0, 0.3, 0.66, 0.9, 1)
        flags = [7 if world.chance(turnout) else world.one(0, 0, world.randrange(8)) for _ in validators]
        setattr(state, name, spec.EpochParticipation(data=flags))
    highest = world.one(0, 20, 40_000, 2**23)
    state.inactivity_scores = spec.InactivityScores(data=[world.one(0, world.randint(0, highest)) for _ in validators])
    for name in ["current_sync_committee", "next_sync_committee"]:
        members = world.choices(pubkeys[:count], k=int(spec.SYNC_COMMITTEE_SIZE))
        committee = spec.SyncCommittee(aggregate_pubkey=spec.bls.AggregatePKs(members))
        committee.pubkeys = type(committee.pubkeys)(data=members)
        setattr(state, name, committee)
    state.next_withdrawal_validator_index = world.randrange(count)
    state.next_withdrawal_index = world.one(0, 10**8, 2**53 + 1)


def fill_queues(world: World, state: Any, epoch: int) -> None:
    spec, count = world.spec, len(state.validators)
    for name in ["deposit", "exit", "consolidation"]:
        setattr(state, f"{name}_balance_to_consume", world.one(0, 1, world.randrange(200 * ETH)))
    state.earliest_exit_epoch = epoch + world.one(0, 5, 9, 1_000)
    state.earliest_consolidation_epoch = epoch + world.one(0, 5, 9, 1_000)
    finalized_slot = int(state.finalized_checkpoint.epoch) * world.epoch_length
    slots = [world.one(0, finalized_slot, finalized_slot, finalized_slot + 1) for _ in range(world.one(0, 3, 20, 40))]
    for slot in sorted(slots):
        state.pending_deposits.append(spec.PendingDeposit(slot=slot, **payload_requests.deposit_fields(world, state)))
    for due in sorted(max(0, epoch + world.randint(-1, 2)) for _ in range(world.one(0, 5, 63, 64))):
        amount = world.one(1, ETH, 500 * ETH)
        withdrawal = spec.PendingPartialWithdrawal(
            validator_index=world.randrange(count), amount=amount, withdrawable_epoch=due
        )
        state.pending_partial_withdrawals.append(withdrawal)
    sources = [index for index, each in enumerate(state.validators) if int(each.exit_epoch) != UINT64_MAX]
    for _ in range(world.one(0, 3, 63, 64) if sources else 0):
        pair = spec.PendingConsolidation(source_index=world.choice(sources), target_index=world.randrange(count))
        state.pending_consolidations.append(pair)


def fill_builders(world: World, state: Any, epoch: int) -> None:
    spec = world.spec
    count = world.one(1, 6, 25)
    builders = [
        spec.Builder(
            pubkey=builder_pubkeys[index],
            execution_address=world.randbytes(20),
            balance=world.one(0, ETH, 3 * ETH, 500 * ETH, 500 * ETH, 2**53 + 1),
            deposit_epoch=world.one(0, 0, 0, int(state.finalized_checkpoint.epoch)),
            withdrawable_epoch=world.one(UINT64_MAX, UINT64_MAX, UINT64_MAX, epoch, epoch + 1),
        )
        for index in range(count)
    ]
    state.builders = spec.Builders(data=builders)
    state.next_withdrawal_builder_index = world.randrange(count)

    def debt() -> Any:
        amount = world.one(1, ETH, 20 * ETH)
        return spec.BuilderPendingWithdrawal(
            fee_recipient=world.randbytes(20), amount=amount, builder_index=world.randrange(count)
        )

    for _ in range(world.one(0, 2, 12)):
        state.builder_pending_withdrawals.append(debt())
    quorum = int(spec.get_builder_payment_quorum_threshold(state))
    for position in world.sample(range(world.epoch_length), world.one(0, 4)):
        weight = world.one(0, quorum - 1, quorum)
        state.builder_pending_payments[position] = spec.BuilderPendingPayment(weight=weight, withdrawal=debt())
    bits = [world.chance(0.7) for _ in state.execution_payload_availability]
    state.execution_payload_availability = spec.ExecutionPayloadAvailability(data=bits)
    state.latest_execution_payload_bid.slot = state.slot
    state.latest_execution_payload_bid.block_hash = world.randbytes(32)
    state.latest_execution_payload_bid.execution_requests_root = world.commit_to(
        payload_requests.requests(world, state)
    )
