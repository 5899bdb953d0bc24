"""Fork-choice histories: forks, late and withheld blocks, payloads and votes, and equivocation."""

from typing import Any
from collections.abc import Callable

from eth_consensus_specs.test.helpers.genesis import create_signed_genesis_block

import operations
from blocks import bare_block, fill, seal
from cases import Cases, refusal_of
from states import genesis
from world import World, clone

SLOTS = 36
SECONDS_PER_SLOT = 6


def as_hex(root: bytes) -> str:
    return f"0x{bytes(root).hex()}"


class History:
    def __init__(self, world: World, cases: Cases) -> None:
        self.world, self.cases, self.spec = world, cases, world.spec
        state = genesis(world)
        anchor = create_signed_genesis_block(self.spec, state).message
        self.store = self.spec.get_forkchoice_store(state, anchor)
        self.values: dict[str, Any] = {"anchor_state": state, "anchor_block": anchor}
        self.steps: list[dict[str, Any]] = []
        self.planned: dict[int, list[Callable[[], Any]]] = {}
        self.votes: list[Any] = []
        self.advanced: dict[tuple[bytes, int], Any] = {}
        self.head = self.spec.get_head(self.store)
        self.unrest = world.one(0.05, 0.2, 0.4)
        self.second = 0

    def write(self) -> None:
        for slot in range(1, SLOTS + 1):
            self.plan_slot(slot)
        while self.second < (SLOTS + 2) * SECONDS_PER_SLOT:
            self.second += 1
            if self.second in self.planned:
                self.pass_second()
        self.cases.note("histories", None)
        self.cases.write(self.world.fork, "fork_choice/get_head", self.world.number, self.values, steps=self.steps)

    def pass_second(self) -> None:
        self.spec.on_tick(self.store, self.spec.Uint64(self.second * 1000))
        self.steps.append({"tick": self.second})
        while self.planned[self.second]:
            self.planned[self.second].pop(0)()

    def at(self, second: int, action: Callable[[], Any]) -> None:
        self.planned.setdefault(second, []).append(action)

    def soon(self, action: Callable[[], Any], usual: int = 0) -> None:
        delay = self.world.one(1, 2, 3, 4, 5, 7, 14, 50) if self.world.chance(self.unrest) else usual
        self.at(self.second + delay, action)

    def plan_slot(self, slot: int) -> None:
        world, start = self.world, slot * SECONDS_PER_SLOT
        self.at(start, self.check)
        for _ in range(world.one(0, 2, 2) if world.chance(self.unrest) else 1):
            self.at(start, lambda: self.propose(slot))
        self.at(start + 1, self.check)
        self.at(start + 1, lambda: self.vote(slot))
        if world.chance(self.unrest / 4):
            self.at(start + 3, self.equivocate)

    def deliver(self, kind: str, message: Any, handler: Callable[[Any, Any], None]) -> bool:
        refusal = refusal_of(lambda: handler(self.store, message))
        name = f"{kind}_{len(self.steps)}"
        self.values[name] = message
        self.steps.append({kind: name, "valid": refusal is None})
        self.cases.note("fork-choice steps", refusal)
        return refusal is None

    def is_kept(self, root: bytes) -> bool:
        """The specification's store forgets nothing. A node drops what does not descend from the finalized block."""
        final = self.store.finalized_checkpoint
        return root in self.store.blocks and self.spec.get_checkpoint_block(self.store, root, final.epoch) == final.root

    def some_tip(self, slot: int) -> bytes:
        if not self.world.chance(self.unrest):
            return self.head.root
        known = [root for root, block in self.store.blocks.items() if int(block.slot) <= slot and self.is_kept(root)]
        return self.world.choice(known[-5:])

    def state_at(self, root: bytes, slot: int) -> Any:
        if (root, slot) not in self.advanced:
            state = self.advanced[root, slot] = self.store.block_states[root].copy()
            if int(state.slot) < slot:
                self.spec.process_slots(state, self.spec.Slot(slot))
        return self.advanced[root, slot]

    def follows_payload(self, root: bytes) -> bool:
        if not self.world.is_gloas:
            return False
        is_known = root in self.store.payloads
        return (
            is_known != self.world.chance(self.unrest / (1 if is_known else 4))
            and int(self.store.blocks[root].slot) > 0
        )

    def propose(self, slot: int) -> None:
        world, spec = self.world, self.spec
        parent = self.some_tip(slot - 1)
        if int(self.store.blocks[parent].slot) >= slot:
            return
        state = self.state_at(parent, slot)
        block = bare_block(world, state, spec.ExecutionRequests(), self.follows_payload(parent))
        offers = [("attestations", vote) for vote in self.votes[-world.one(2, 4, 8) :] if int(vote.data.slot) < slot]
        if world.is_gloas and world.chance(0.3):
            offers.append(("payload_attestations", operations.payload_attestation(world, state, block.parent_root)))
        fill(world, state, block, offers)
        signed, _, refusal = seal(world, state, block)
        if refusal is None:
            self.soon(lambda: self.deliver_block(signed))

    def deliver_block(self, signed: Any) -> None:
        if not self.deliver("block", signed, self.spec.on_block):
            return
        for vote in signed.message.body.attestations:
            refusal_of(lambda: self.spec.on_attestation(self.store, vote, is_from_block=True))
        if self.world.is_gloas:
            root = signed.message.hash_tree_root()
            if not self.world.chance(self.unrest / 2):
                self.soon(lambda: self.reveal(root), 2)
            self.at(self.second + 4, lambda: self.judge_payload(root))

    def vote(self, slot: int) -> None:
        world, spec = self.world, self.spec
        for _ in range(2 if world.chance(self.unrest) else 1):
            root = self.some_tip(slot)
            state, epoch = self.state_at(root, slot), spec.Epoch(slot // world.epoch_length)
            data = spec.AttestationData(
                slot=slot,
                index=int(int(self.store.blocks[root].slot) < slot and self.follows_payload(root)),
                beacon_block_root=root,
                source=state.current_justified_checkpoint.copy(),
                target=spec.Checkpoint(epoch=epoch, root=spec.get_checkpoint_block(self.store, root, epoch)),
            )
            vote = operations.attestation(world, state, data, 0.6 if world.chance(self.unrest) else 1)
            self.votes.append(vote)
            self.soon(lambda vote=vote: self.deliver_vote(vote), SECONDS_PER_SLOT - 1)

    def deliver_vote(self, vote: Any) -> None:
        if self.is_kept(vote.data.beacon_block_root):
            self.deliver("attestation", vote, self.spec.on_attestation)

    def equivocate(self) -> None:
        slashing = operations.attester_slashing(self.world, self.store.block_states[self.head.root], 6)
        self.deliver("attester_slashing", slashing, self.spec.on_attester_slashing)

    def reveal(self, root: bytes) -> None:
        if not self.is_kept(root):
            return
        spec, state, block = self.spec, self.store.block_states[root], self.store.blocks[root]
        bid = state.latest_execution_payload_bid
        payload = spec.ExecutionPayload(
            parent_hash=state.latest_block_hash,
            prev_randao=bid.prev_randao,
            gas_limit=bid.gas_limit,
            block_hash=bid.block_hash,
            slot_number=int(state.slot),
            timestamp=spec.compute_time_at_slot(state.genesis_time, state.slot),
            withdrawals=clone(state.payload_expected_withdrawals),
        )
        if self.world.chance(0.1):
            field = self.world.one("gas_limit", "slot_number", "timestamp")
            setattr(payload, field, int(getattr(payload, field)) + 1)
        message = spec.ExecutionPayloadEnvelope(
            payload=payload,
            builder_index=bid.builder_index,
            beacon_block_root=root,
            parent_beacon_block_root=block.parent_root,
        )
        signature = self.world.sign_as(
            state, [block.proposer_index], message, spec.DOMAIN_BEACON_BUILDER, spec.get_current_epoch(state)
        )
        self.deliver(
            "execution_payload",
            spec.SignedExecutionPayloadEnvelope(message=message, signature=signature),
            spec.on_execution_payload_envelope,
        )

    def judge_payload(self, root: bytes) -> None:
        world, spec, state = self.world, self.spec, self.store.block_states[root]
        if not self.is_kept(root):
            return
        data = spec.PayloadAttestationData(
            beacon_block_root=root,
            slot=state.slot,
            payload_present=world.chance(0.7),
            blob_data_available=world.chance(0.8),
        )
        members = sorted({int(index) for index in spec.get_ptc(state, state.slot)})
        for index in world.sample(members, min(len(members), world.one(0, 1, 3, 16))):
            signature = world.sign_as(state, [index], data, spec.DOMAIN_PTC_ATTESTER, spec.get_current_epoch(state))
            message = spec.PayloadAttestationMessage(validator_index=index, data=data, signature=signature)
            self.deliver("payload_attestation_message", message, spec.on_payload_attestation_message)

    def check(self) -> None:
        store = self.store
        self.head = self.spec.get_head(store)
        head = {"slot": int(store.blocks[self.head.root].slot), "root": as_hex(self.head.root)}
        checks = {
            "head": head | ({"payload_status": int(self.head.payload_status)} if self.world.is_gloas else {}),
            "proposer_boost_root": as_hex(store.proposer_boost_root),
        }
        for name in ["justified_checkpoint", "finalized_checkpoint"]:
            checks[name] = {"epoch": int(getattr(store, name).epoch), "root": as_hex(getattr(store, name).root)}
        self.steps.append({"checks": checks})
