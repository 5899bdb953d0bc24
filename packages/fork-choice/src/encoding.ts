// The store as bytes: a version, the time and checkpoints, the blocks in order, the votes and the equivocators.
// Stakes are left out, since they follow from the justified state, and so is the boost, which lasts for seconds.
// Payloads found invalid are written as optimistic: the engine is asked again after a restart, so that replacing a
// faulty engine is enough to rejoin the chain.
import type { Spec } from "@cresset/spec";
import type { Checkpoint, TreeNode } from "./block-node.ts";
import { BlockTree } from "./block-tree.ts";
import { ByteReader, ByteWriter } from "./byte-stream.ts";
import type { Store } from "./store.ts";
import { PENDING, positionOf, Votes } from "./votes.ts";

const VERSION = 1;

const HAS_PAYLOAD = 1;
const PAYLOAD_VALID = 2;
const ANCESTRY_VALID = 4;
const TIMELY = 8;
const TIMELY_FOR_PAYLOAD_COMMITTEE = 16;
const HAS_PAYLOAD_VOTES = 32;

const ROOT_FIELDS = ["root", "parentRoot", "stateRoot", "targetRoot", "blockHash", "parentBlockHash"] as const;
const CHECKPOINT_FIELDS = ["justified", "finalized", "unrealizedJustified", "unrealizedFinalized"] as const;

const VOTES_PER_WRITE = 4096;
const pairs = new Uint32Array(2 * VOTES_PER_WRITE);

/** Each vote's position and its age, as which a recent slot takes one byte. An age of zero stands for no vote. */
function pairsOf(positions: Uint32Array, slots: Uint32Array, now: number): Uint32Array {
  for (let at = 0; at < positions.length; at++) {
    pairs[2 * at] = positions[at];
    pairs[2 * at + 1] = (now - slots[at]) & -Number(slots[at] !== 0);
  }
  return pairs.subarray(0, 2 * positions.length);
}

export function encodeStore(store: Store): Uint8Array {
  const writer = new ByteWriter();
  for (const value of [VERSION, store.anchorEpoch, store.currentSlot, store.earliestPossibleSlot]) writer.number(value);
  for (const field of CHECKPOINT_FIELDS) writeCheckpoint(writer, store[field]);
  writer.number(store.tree.nodes.length);
  for (const node of store.tree.nodes) writeNode(writer, node);

  const { positions, slots, equivocators } = store.votes;
  writer.number(positions.length);
  for (let first = 0; first < positions.length; first += VOTES_PER_WRITE) {
    const end = first + VOTES_PER_WRITE;
    writer.numbers(pairsOf(positions.subarray(first, end), slots.subarray(first, end), store.earliestPossibleSlot + 1));
  }
  writer.number(equivocators.size);
  for (const validator of equivocators) writer.number(validator);
  return writer.finish();
}

export function decodeStore(spec: Spec, bytes: Uint8Array): Store {
  const reader = new ByteReader(bytes);
  const version = reader.number();
  if (version !== VERSION) throw new RangeError(`fork choice has format ${version}; this release reads ${VERSION}`);
  const anchorEpoch = reader.number();
  const currentSlot = reader.number();
  const earliestPossibleSlot = reader.number();
  const checkpoints = CHECKPOINT_FIELDS.map(() => readCheckpoint(reader));
  const tree = new BlockTree(spec);
  for (let count = reader.number(); count > 0; count--) readNode(reader, spec, tree);
  for (const { root } of checkpoints) tree.require(root);

  const positions = new Uint32Array(reader.number(reader.remaining));
  const slots = new Uint32Array(positions.length);
  const lastPosition = positionOf(tree.nodes.length, PENDING) - 1;
  for (let validator = 0; validator < positions.length; validator++) {
    positions[validator] = reader.number(lastPosition);
    const age = reader.number(earliestPossibleSlot);
    slots[validator] = age === 0 ? 0 : earliestPossibleSlot + 1 - age;
  }
  const equivocators = new Set(Array.from({ length: reader.number(reader.remaining) }, () => reader.number()));
  if (reader.remaining > 0) throw new RangeError(`${reader.remaining} bytes follow the end of fork choice`);

  const [justified, finalized, unrealizedJustified, unrealizedFinalized] = checkpoints;
  return {
    spec,
    tree,
    votes: new Votes(positions, slots, equivocators),
    anchorEpoch,
    currentSlot,
    earliestPossibleSlot,
    justified,
    finalized,
    unrealizedJustified,
    unrealizedFinalized,
    boosted: undefined,
  };
}

function writeCheckpoint(writer: ByteWriter, { epoch, root }: Checkpoint): void {
  writer.number(epoch);
  writer.root(root);
}

function readCheckpoint(reader: ByteReader): Checkpoint {
  return { epoch: reader.number(), root: reader.root() };
}

function writeNode(writer: ByteWriter, node: TreeNode): void {
  for (const field of ROOT_FIELDS) writer.root(node[field]);
  writer.number(node.slot);
  writer.number(node.proposerIndex);
  writeCheckpoint(writer, node.justified);
  writeCheckpoint(writer, node.unrealizedJustified);
  writeCheckpoint(writer, node.finalized);
  writer.number(
    (node.payload !== "missing" ? HAS_PAYLOAD : 0) |
      (node.payload === "valid" ? PAYLOAD_VALID : 0) |
      (node.ancestry === "valid" ? ANCESTRY_VALID : 0) |
      (node.timely ? TIMELY : 0) |
      (node.timelyForPayloadCommittee ? TIMELY_FOR_PAYLOAD_COMMITTEE : 0) |
      (node.payloadVotes !== undefined ? HAS_PAYLOAD_VOTES : 0),
  );
  if (node.payloadVotes !== undefined) writer.bytes(node.payloadVotes);
}

function readNode(reader: ByteReader, spec: Spec, tree: BlockTree): void {
  const [root, parentRoot, stateRoot, targetRoot, blockHash, parentBlockHash] = ROOT_FIELDS.map(() => reader.root());
  const roots = { root, parentRoot, stateRoot, targetRoot, blockHash, parentBlockHash };
  const [slot, proposerIndex] = [reader.number(), reader.number()];
  const [justified, unrealizedJustified, finalized] = Array.from({ length: 3 }, () => readCheckpoint(reader));
  const flags = reader.number();
  const has = (flag: number): boolean => (flags & flag) !== 0;
  const node = tree.add(
    { ...roots, slot, proposerIndex, justified, unrealizedJustified, finalized },
    {
      payload: has(PAYLOAD_VALID) ? "valid" : has(HAS_PAYLOAD) ? "optimistic" : "missing",
      ancestry: has(ANCESTRY_VALID) ? "valid" : "optimistic",
      timely: has(TIMELY),
      timelyForPayloadCommittee: has(TIMELY_FOR_PAYLOAD_COMMITTEE),
    },
  );
  if (has(HAS_PAYLOAD_VOTES)) node.payloadVotes = reader.bytes(spec.preset.PTC_SIZE);
}
