"""What the execution layer passes up. No rule refuses a request, so useless ones are mixed in freely."""

from hashlib import sha256
from typing import Any

from eth_consensus_specs.test.helpers.keys import builder_pubkeys, pubkeys

from world import ETH, UINT64_MAX, World

BUILDER_PREFIX = 0xB0


def credentials(world: World, pubkey: bytes, prefix: int) -> bytes:
    if prefix == 0:
        return b"\x00" + sha256(pubkey).digest()[1:]
    return bytes([prefix]) + bytes(11) + world.randbytes(20)


def signed_deposit(world: World, pubkey: bytes, prefix: int, kind: bytes) -> dict[str, Any]:
    fields = {
        "pubkey": pubkey,
        "withdrawal_credentials": credentials(world, pubkey, prefix),
        "amount": world.one(ETH, ETH + 1, 31 * ETH, 32 * ETH, 32 * ETH, 65 * ETH, 2048 * ETH, 3000 * ETH),
    }
    signature = world.sign([pubkey], world.spec.DepositMessage(**fields), world.spec.compute_domain(kind))
    spoiled = world.one(world.randbytes(96), bytes(world.spec.G2_POINT_AT_INFINITY))
    if world.chance(0.05):
        fields["pubkey"] = world.one(world.randbytes(48), b"\xc0" + bytes(47))
    return fields | {"signature": spoiled if world.chance(0.15) else signature}


def deposit_fields(world: World, state: Any) -> dict[str, Any]:
    # New keys are few, so that one key often deposits twice.
    pubkey = pubkeys[world.one(world.randrange(len(state.validators)), 200 + world.randrange(12))]
    return signed_deposit(world, pubkey, world.one(0, 1, 2, BUILDER_PREFIX), world.spec.DOMAIN_DEPOSIT)


def address_of(world: World, address: bytes) -> bytes:
    return bytes(address)[-20:] if world.chance(0.9) else world.randbytes(20)


def requests(world: World, state: Any) -> Any:
    spec = world.spec
    made = spec.ExecutionRequests()
    for _ in world.few(0.4, 4):
        made.deposits.append(spec.DepositRequest(index=world.randrange(64, 99), **deposit_fields(world, state)))
    for _ in world.few(0.5, 16):
        validator = world.choice(state.validators)
        source = address_of(world, validator.withdrawal_credentials)
        amount = world.one(0, 1, ETH, 100 * ETH, UINT64_MAX)
        made.withdrawals.append(
            spec.WithdrawalRequest(source_address=source, validator_pubkey=validator.pubkey, amount=amount)
        )
    for _ in world.few(0.6, 2):
        first = world.choice(state.validators)
        second = first if world.chance(0.3) else world.choice(state.validators)
        source = address_of(world, first.withdrawal_credentials)
        made.consolidations.append(
            spec.ConsolidationRequest(source_address=source, source_pubkey=first.pubkey, target_pubkey=second.pubkey)
        )
    if not world.is_gloas:
        return made
    for _ in world.few(0.4, 4):
        prefix = world.one(BUILDER_PREFIX, BUILDER_PREFIX, BUILDER_PREFIX, 1)
        fields = signed_deposit(world, world.choice(builder_pubkeys[:30]), prefix, spec.DOMAIN_BUILDER_DEPOSIT)
        made.builder_deposits.append(spec.BuilderDepositRequest(**fields))
    for _ in world.few(0.2, 3):
        builder = world.choice(state.builders)
        source = address_of(world, builder.execution_address)
        made.builder_exits.append(spec.BuilderExitRequest(source_address=source, pubkey=builder.pubkey))
    return made
