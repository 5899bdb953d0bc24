import { sha256, toHex } from "@cresset/crypto";
import { ForkChoice, ZERO_HASH } from "@cresset/fork-choice";
import { localSpec } from "@cresset/spec";

export const fulu = localSpec({ preset: "minimal", fork: "fulu" });
export const gloas = localSpec({ preset: "minimal", fork: "gloas" });

export const rootOf = (name) => toHex(sha256(Buffer.from(`block ${name}`)));
export const hashOf = (name) => toHex(sha256(Buffer.from(`payload ${name}`)));
export const full = (name) => ({ root: rootOf(name), payloadStatus: "full" });
export const empty = (name) => ({ root: rootOf(name), payloadStatus: "empty" });

export function stakesOf(increments, eligible = increments.map(() => 1)) {
  const checkpoint = { epoch: 0, root: ZERO_HASH };
  return { checkpoint, increments: Uint32Array.from(increments), eligible: Uint8Array.from(eligible) };
}

/** Fork choice with blocks named by strings, anchored at the block "anchor". */
export class Scene {
  constructor(spec, { slot = 0, stakes = stakesOf(Array(80).fill(32)) } = {}) {
    this.spec = spec;
    const justified = { epoch: Math.max(0, spec.epochAt(slot) - 1), root: rootOf("before") };
    const anchor = {
      root: rootOf("anchor"),
      parentRoot: rootOf("before"),
      stateRoot: ZERO_HASH,
      targetRoot: rootOf(slot % 8 === 0 ? "anchor" : "before"),
      slot,
      proposerIndex: 0,
      blockHash: hashOf("anchor"),
      parentBlockHash: hashOf("before"),
      justified,
      unrealizedJustified: justified,
      finalized: justified,
    };
    this.forkChoice = ForkChoice.fromAnchor(
      spec,
      anchor,
      slot,
      spec.forkAtSlot(slot) === "gloas" ? "missing" : "valid",
    );
    this.forkChoice.setStakes(stakes);
  }

  node(name) {
    return this.forkChoice.require(rootOf(name));
  }

  /** `parent` is `full(name)` or `empty(name)`. The block is late unless `arrival` says otherwise. */
  block(name, parent, slot, changes = {}) {
    const above = this.forkChoice.require(parent.root);
    const sameEpoch = this.spec.epochAt(above.slot) === this.spec.epochAt(slot);
    const block = {
      root: rootOf(name),
      parentRoot: above.root,
      stateRoot: ZERO_HASH,
      targetRoot: slot % 8 === 0 ? rootOf(name) : sameEpoch ? above.targetRoot : above.root,
      slot,
      proposerIndex: slot,
      blockHash: hashOf(name),
      parentBlockHash: parent.payloadStatus === "full" ? above.blockHash : above.parentBlockHash,
      justified: above.justified,
      unrealizedJustified: above.justified,
      finalized: { epoch: 0, root: ZERO_HASH },
      unrealizedFinalized: { epoch: 0, root: ZERO_HASH },
      payload: this.spec.forkAtSlot(slot) === "gloas" ? "missing" : "optimistic",
      arrival: 5900,
      ...changes,
    };
    this.forkChoice.onTick(Math.max(slot, this.forkChoice.currentSlot));
    this.forkChoice.onBlock(block);
    return block;
  }

  voteData(root, slot, index) {
    const node = this.forkChoice.require(root);
    const epoch = this.spec.epochAt(slot);
    const target = { epoch, root: epoch === this.spec.epochAt(node.slot) ? node.targetRoot : root };
    return { slot, index, blockRoot: root, target };
  }

  vote(name, slot, voters, index = 0) {
    this.forkChoice.onTick(Math.max(slot + 1, this.forkChoice.currentSlot));
    return this.forkChoice.onAttestation(this.voteData(rootOf(name), slot, index), voters);
  }

  get head() {
    const { root, payloadStatus } = this.forkChoice.findHead();
    return { root, payloadStatus };
  }
}
