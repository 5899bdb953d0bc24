"""What the generators share: a fork's specification, seeded choices, keys and signing."""

import importlib
import random
from functools import cache, lru_cache
from typing import Any
from collections.abc import Sequence

from eth_consensus_specs.test.helpers import keys
from eth_consensus_specs.utils import bls

FORKS = ["electra", "fulu", "gloas"]
ETH = 10**9
UINT64_MAX = 2**64 - 1
CURVE_ORDER = 0x73EDA753299D7D483339D80809A1D80553BDA402FFFE5BFEFFFFFFFF00000001
SECRETS = keys.pubkey_to_privkey | keys.builder_pubkey_to_privkey
# A failed assertion, an index past a list's end and arithmetic out of range all make a transition invalid.
REFUSALS = (AssertionError, LookupError, ValueError, ArithmeticError)

# Blocks that are one change apart share most of their signatures.
bls.Verify = lru_cache(4096)(bls.Verify)
verify_aggregate = lru_cache(4096)(bls.FastAggregateVerify)
bls.FastAggregateVerify = lambda pubkeys, message, signature: verify_aggregate(tuple(pubkeys), message, signature)


@cache
def spec_of(fork: str) -> Any:
    spec = importlib.import_module(f"eth_consensus_specs.{fork}.minimal")
    dates = [name for name in spec.config._fields if name.endswith("_FORK_EPOCH")]
    spec.config = spec.config._replace(**dict.fromkeys(dates, spec.GENESIS_EPOCH))
    # No history has blobs, so the trusted setup need not be loaded.
    spec.is_data_available = lambda *_: True
    # A root fixes its ancestors. Without this, a Gloas history takes a minute.
    spec.get_ancestor = spec.cache_this(lambda _, node, slot: (node, int(slot)), spec.get_ancestor, lru_size=2**16)
    spec.is_ancestor = spec.cache_this(lambda _, node, ancestor: (node, ancestor), spec.is_ancestor, lru_size=2**16)
    return spec


def clone(value: Any) -> Any:
    return type(value).decode_bytes(value.encode_bytes())


class World(random.Random):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.number = seed
        self.fork = FORKS[seed % len(FORKS)]
        self.spec = spec_of(self.fork)
        self.is_gloas = self.fork == "gloas"
        self.epoch_length = int(self.spec.SLOTS_PER_EPOCH)
        # A Gloas bid commits to requests that only its child carries.
        self.requests_by_root: dict[bytes, Any] = {}

    def chance(self, share: float) -> bool:
        return self.random() < share

    def one(self, *options: Any) -> Any:
        return self.choice(options)

    def few(self, share: float, most: int) -> range:
        return range(self.randint(1, most) if self.chance(share) else 0)

    def commit_to(self, requests: Any) -> bytes:
        root = bytes(requests.hash_tree_root())
        self.requests_by_root[root] = requests
        return root

    def sign(self, pubkeys: Sequence[bytes], message: Any, domain: bytes) -> bytes:
        """One signature by the sum of the keys is their aggregate."""
        secret = sum(SECRETS[bytes(pubkey)] for pubkey in pubkeys) % CURVE_ORDER
        return bls.Sign(secret, self.spec.compute_signing_root(message, domain))

    def sign_as(self, state: Any, indices: Sequence[int], message: Any, kind: bytes, epoch: int) -> bytes:
        domain = self.spec.get_domain(state, kind, self.spec.Epoch(epoch))
        return self.sign([state.validators[index].pubkey for index in indices], message, domain)
