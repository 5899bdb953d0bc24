"""Makes one change somewhere in a block."""

from collections.abc import Sequence
from typing import Any

from signatures import sign_part
from world import REFUSALS, UINT64_MAX, World, clone

# No consensus rule reads these.
FREE_FIELDS = {
    "graffiti",
    "logs_bloom",
    "receipts_root",
    "state_root",
    "transactions",
    "extra_data",
    "base_fee_per_gas",
}


def other_leaf(world: World, value: Any) -> Any:
    if isinstance(value, bytes):
        if len(value) == 96 and world.chance(0.4):
            return bytes(world.spec.G2_POINT_AT_INFINITY)
        flipped = bytearray(value)
        flipped[world.randrange(len(value))] ^= 1 << world.randrange(8)
        return bytes(flipped)
    if type(value).__name__ == "Boolean":
        return not value
    number = int(value)
    near = [number + step for step in (1, 1, -1, -1, 8, -8, 2**32, 2**53)]
    return world.choice(
        [each for each in [*near, 0, UINT64_MAX, world.randrange(160)] if 0 <= each <= UINT64_MAX and each != number]
    )


def reshaped(world: World, items: Any) -> Any:
    data = list(items)
    at = world.randrange(len(data))
    match world.one("drop", "repeat", "swap", "clear"):
        case "drop":
            del data[at]
        case "repeat":
            data.insert(at, data[at])
        case "swap":
            data[at], data[at - 1] = data[at - 1], data[at]
        case "clear":
            data = [type(each)() for each in data]
    return type(items)(data=data)


def changed(world: World, state: Any, value: Any, signs_again: bool) -> Any:
    if isinstance(value, (int, bytes)):
        return other_leaf(world, value)
    if isinstance(value, Sequence):
        if world.chance(0.25):
            return reshaped(world, value)
        at = world.randrange(len(value))
        value[at] = changed(world, state, value[at], signs_again)
        return value
    fields = {name: getattr(value, name) for name in type(value).model_fields if name not in FREE_FIELDS}
    weights = [weight_of(each) for each in fields.values()]
    [name] = world.choices(list(fields), weights)
    setattr(value, name, changed(world, state, fields[name], signs_again))
    if signs_again and "signature" not in name:
        try:
            sign_part(world, state, value)
        except REFUSALS:
            pass  # It names a signer that does not exist, so the old signature stays.
    return value


def weight_of(value: Any) -> int:
    if isinstance(value, (int, bytes)):
        return 1
    if isinstance(value, Sequence):
        return 4 if len(value) else 0
    return sum(min(4, weight_of(getattr(value, name))) for name in type(value).model_fields)


def one_change_away(world: World, state: Any, block: Any) -> Any:
    while True:
        try:
            result = changed(world, state, clone(block), world.chance(0.85))
        except REFUSALS:
            continue  # The type cannot hold it, as with a vector of another length.
        # Another slot would need another state.
        if result.slot == block.slot and result != block:
            return clone(result)
