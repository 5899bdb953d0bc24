// Random histories, judged by a model that keeps every block and counts every vote anew, as the specification does.
import { ForkChoice } from "@cresset/fork-choice";
import { localSpec, slotDeadlines } from "@cresset/spec";
import fc from "fast-check";
import { expect, it } from "vitest";
import { fulu, gloas, rootOf, Scene, stakesOf } from "./fixtures.ts";

const VALIDATORS = 12;
const GWEI = 10n ** 9n;

class Model {
  blocks = new Map();
  messages = new Map();
  equivocators = new Set();
  payloads = new Set();
  invalidPayloads = new Set();
  slot = 0;

  constructor(spec, anchor, stakes) {
    Object.assign(this, { spec, stakes });
    this.justified = { epoch: 0, root: anchor.root };
    this.finalized = this.justified;
    this.unrealized = this.justified;
    this.blocks.set(anchor.root, { ...anchor, arrival: 0, votes: [] });
  }

  isGloas = (slot) => this.spec.forkAtSlot(slot) === "gloas";
  parentOf = (block) => this.blocks.get(block.parentRoot);
  hasPayload = (block) => !this.isGloas(block.slot) || this.payloads.has(block.root);

  parentSide(block) {
    const parent = this.parentOf(block);
    return !this.isGloas(parent.slot) || parent.blockHash === block.parentBlockHash ? "full" : "empty";
  }

  /** The node and all nodes above it. */
  lineage([block, side]) {
    if (side !== "pending") return [[block, side], ...this.lineage([block, "pending"])];
    const parent = this.parentOf(block);
    return [[block, side], ...(parent ? this.lineage([parent, this.parentSide(block)]) : [])];
  }

  isInvalid(node) {
    return this.lineage(node).some(
      ([block, side]) => this.invalidPayloads.has(block.root) && (side === "full" || !this.isGloas(block.slot)),
    );
  }

  supports = (from, [block, side]) =>
    !this.isInvalid(from) && this.lineage(from).some((above) => above[0] === block && above[1] === side);

  ancestor = (block, slot) => (block.slot > slot ? this.ancestor(this.parentOf(block), slot) : block);
  stakeOf = (validator) => BigInt(this.stakes.increments[validator] * this.stakes.eligible[validator]) * GWEI;

  fraction(percent) {
    const total = [...this.stakes.increments.keys()].reduce((sum, validator) => sum + this.stakeOf(validator), 0n);
    return (((total || GWEI) / 8n) * percent) / 100n;
  }

  score(node) {
    let score = 0n;
    for (const [validator, { block, slot, index }] of this.messages) {
      const side = this.isGloas(block.slot) && block.slot < slot ? ["empty", "full"][index] : "pending";
      if (!this.equivocators.has(validator) && this.supports([block, side], node)) score += this.stakeOf(validator);
    }
    return score;
  }

  boostApplies() {
    const parent = this.parentOf(this.boosted);
    if (!this.isGloas(this.boosted.slot) || parent.slot + 1 < this.boosted.slot) return true;
    if (this.score([parent, "pending"]) >= this.fraction(20n)) return true;
    const due = slotDeadlines(this.spec, "gloas").payloadAttestation;
    return ![...this.blocks.values()].some(
      (twin) => twin !== parent && twin.slot === parent.slot && twin.arrival < due,
    );
  }

  weight(node) {
    if (node[1] !== "pending" && node[0].slot + 1 === this.slot) return 0n;
    const boosted = this.boosted && this.boostApplies() && this.supports([this.boosted, "pending"], node);
    return this.score(node) + (boosted ? this.fraction(40n) : 0n);
  }

  children([block, side]) {
    const sides = [...(this.isGloas(block.slot) ? ["empty"] : []), ...(this.hasPayload(block) ? ["full"] : [])];
    const below = [...this.blocks.values()].filter((each) => each.parentRoot === block.root);
    const nodes =
      side === "pending"
        ? sides.map((each) => [block, each])
        : below.filter((each) => this.parentSide(each) === side).map((each) => [each, "pending"]);
    return nodes.filter((node) => !this.isInvalid(node));
  }

  isViable(node) {
    if (this.isInvalid(node)) return false;
    const children = this.children(node);
    if (children.length > 0) return children.some((child) => this.isViable(child));
    const [block] = node;
    const epoch = this.spec.epochAt(this.slot);
    const source = this.spec.epochAt(block.slot) < epoch ? block.unrealizedJustified : block.justified;
    const justified = this.justified.epoch === 0 || source.epoch === this.justified.epoch || source.epoch + 2 >= epoch;
    return justified && this.ancestor(block, this.finalized.epoch * 8).root === this.finalized.root;
  }

  tiebreaker([block, side]) {
    if (side !== "full" || block.slot + 1 !== this.slot) return side === "full" ? 2 : 1;
    const attested = block.votes.filter(Boolean).length > this.spec.preset.PTC_SIZE / 2;
    const contested = this.boosted?.parentRoot === block.root && this.parentSide(this.boosted) === "empty";
    return attested || !contested ? 2 : 0;
  }

  head() {
    let node = [this.blocks.get(this.justified.root), "pending"];
    for (;;) {
      const children = this.children(node).filter((child) => this.isViable(child));
      if (children.length === 0) break;
      const key = (child) => `${String(this.weight(child)).padStart(30, "0")}${child[0].root}${this.tiebreaker(child)}`;
      node = children.reduce((best, child) => (key(child) > key(best) ? child : best));
    }
    const payloadStatus = node[1] === "full" || !this.isGloas(node[0].slot) ? "full" : "empty";
    return { root: node[0].root, payloadStatus };
  }
}

const pick = (list, choice) => list[list.length - 1 - (choice % Math.min(list.length, 4))];

/** Each step does the same to both. `a`, `b` and `c` are its random choices. */
const STEPS = {
  tick(scene, model, a) {
    const slot = model.slot + 1 + (a % 3 === 0 ? a % 7 : 0);
    if (slot >> 3 > model.slot >> 3 && model.unrealized.epoch > model.justified.epoch)
      model.justified = model.unrealized;
    Object.assign(model, { slot, boosted: undefined });
    scene.forkChoice.onTick(slot);
  },
  block(scene, model, a, b, c) {
    const finalizedSlot = model.finalized.epoch * 8;
    const parents = [...model.blocks.values()].filter(
      (each) => each.slot < model.slot && model.ancestor(each, finalizedSlot).root === model.finalized.root,
    );
    if (parents.length === 0) return;
    const parent = pick(parents, a);
    const payloadStatus = model.hasPayload(parent) && (b % 3 > 0 || !model.isGloas(parent.slot)) ? "full" : "empty";
    const epoch = model.slot >> 3;
    const checkpoint = (at) => ({ epoch: at, root: model.ancestor(parent, at * 8).root });
    const justified = parent.slot >> 3 < epoch ? parent.unrealizedJustified : parent.justified;
    const changes = {
      arrival: [0, 3000, 5900][c % 3],
      justified,
      unrealizedJustified: b % 4 === 0 && model.slot % 8 > 0 ? checkpoint(epoch) : justified,
      finalized: checkpoint(c % 2 === 0 ? justified.epoch : 0),
    };
    changes.unrealizedFinalized = changes.finalized;
    const head = model.blocks.get(model.head().root);
    const block = scene.block(model.blocks.size, { root: parent.root, payloadStatus }, model.slot, changes);
    model.blocks.set(block.root, Object.assign(block, { votes: [] }));
    const dependent = (each) => model.ancestor(each, Math.max(0, (epoch - 1) * 8 - 1));
    if (block.arrival === 0 && !model.boosted && dependent(head) === dependent(block)) model.boosted = block;
    if (block.finalized.epoch > model.finalized.epoch) model.finalized = block.finalized;
    if (block.unrealizedJustified.epoch > model.unrealized.epoch) model.unrealized = block.unrealizedJustified;
  },
  vote(scene, model, a, b, c) {
    const block = model.blocks.get(pick(scene.forkChoice.blocks, a).root);
    const slot = model.slot - 1;
    if (block.slot > slot) return;
    const index = model.isGloas(slot) && block.slot < slot && model.hasPayload(block) ? b % 2 : 0;
    const voters = [c % VALIDATORS, (c >> 4) % VALIDATORS];
    expect(scene.forkChoice.onAttestation(scene.voteData(block.root, slot, index), voters).kind).toBe("accept");
    for (const voter of voters) {
      const latest = model.messages.get(voter)?.slot ?? -8;
      if (model.isGloas(slot) ? slot > latest : slot >> 3 > latest >> 3)
        model.messages.set(voter, { block, slot, index });
    }
  },
  payload(scene, model, a) {
    const { root, slot } = pick(scene.forkChoice.blocks, a);
    if (!model.isGloas(slot)) return;
    scene.forkChoice.onPayload(root, "optimistic");
    model.payloads.add(root);
  },
  payloadVotes(scene, model, a, b, c) {
    const { root } = pick(scene.forkChoice.blocks, a);
    const seats = [...Array(1 + (b % model.spec.preset.PTC_SIZE)).keys()];
    scene.forkChoice.onPayloadVote(root, seats, { payloadPresent: c % 4 > 0, blobDataAvailable: true });
    for (const seat of seats) model.blocks.get(root).votes[seat] = c % 4 > 0;
  },
  equivocate(scene, model, a) {
    scene.forkChoice.onEquivocation([a % VALIDATORS]);
    model.equivocators.add(a % VALIDATORS);
  },
  invalidate(scene, model, a) {
    const { root, payload } = pick(scene.forkChoice.blocks, a);
    if (payload !== "optimistic") return;
    scene.forkChoice.markInvalid({ root, payloadStatus: "full" }, undefined);
    model.invalidPayloads.add(root);
  },
  stakes(scene, model, a, b) {
    const increments = Array.from({ length: VALIDATORS }, (_, index) => 1 + (((a + 1) * (index + 3)) % 2048));
    const eligible = increments.map((_, index) => Number(index !== b % VALIDATORS));
    model.stakes = stakesOf(increments, eligible);
    scene.forkChoice.setStakes(model.stakes);
  },
  prune(scene) {
    scene.forkChoice.prune();
  },
  restart(scene, model) {
    scene.forkChoice = ForkChoice.decode(model.spec, scene.forkChoice.encode());
    scene.forkChoice.setStakes(model.stakes);
    model.boosted = undefined;
    model.invalidPayloads.clear();
  },
};

const WEIGHTS = { tick: 8, block: 10, vote: 10, payload: 6, payloadVotes: 2, prune: 2 };
const names = Object.keys(STEPS).flatMap((name) => Array(WEIGHTS[name] ?? 1).fill(name));
const choice = fc.noBias(fc.nat(9999));
const history = fc.array(fc.tuple(choice, choice, choice, choice), { minLength: 120, maxLength: 160 });

it.each([
  ["Fulu", fulu],
  ["Gloas", gloas],
  ["the change to Gloas", localSpec({ preset: "minimal", fork: "fulu", forkEpochs: { gloas: 2 } })],
])("finds the model's head after every step under %s", (_, spec) => {
  let prunedHistories = 0;
  const property = fc.property(history, (steps) => {
    const stakes = stakesOf(Array(VALIDATORS).fill(32));
    const scene = new Scene(spec, { stakes });
    const model = new Model(spec, scene.node("anchor"), stakes);
    for (const [kind, ...choices] of steps) {
      STEPS[names[kind % names.length]](scene, model, ...choices);
      expect(scene.head).toEqual(model.head());
      expect([scene.forkChoice.justified, scene.forkChoice.finalized]).toEqual([model.justified, model.finalized]);
    }
    if (scene.forkChoice.get(rootOf("anchor")) === undefined) prunedHistories++;
  });
  fc.assert(property, { seed: 7732, numRuns: 40, endOnFailure: true });
  expect(prunedHistories).toBeGreaterThan(5);
});
