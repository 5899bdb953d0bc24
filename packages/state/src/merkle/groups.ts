// From chunks to the roots of their groups.
import { hashLevels } from "@cresset/crypto";
import type { MerkleNode } from "./merkle-node.ts";
import { CHUNK_BYTES } from "./tree-shape.ts";

/** The leaves of a tree. They are never stored as such, but made from the data when needed. */
export interface ChunkSource {
  readonly chunkCount: number;
  /** Writes `count` chunks, from `first` on, to `target`, which is zeroed. At most one group is asked for at a time. */
  writeChunks(first: number, count: number, target: Uint8Array): void;
  /** The tree below a chunk, if the chunk is the root of a composite value. */
  nodeBelow?(chunk: number): MerkleNode;
}

/**
 * Only layers from the roots of groups of 128 chunks upwards are kept. That makes the cache 1/64 of the chunks' size,
 * small enough to copy on every change, for 8 µs of hashing per changed group.
 */
export const GROUP_DEPTH = 7;
/** A group has eight parts. */
export const PART_DEPTH = 4;
export const ALL_PARTS = 0xff;

/** 128 KiB at a time keeps the hasher's lanes full and stays within the processor's cache. */
const scratch = new Uint8Array((32 * CHUNK_BYTES) << GROUP_DEPTH);
/** Twice a sync committee, for 256 KiB. */
const MAX_GROUPS_WITH_PARTS = 1024;

/** The roots of the parts of the groups that were hashed last. Block after block pays the same sync committee. */
export interface KnownParts {
  readonly groups: readonly number[];
  readonly roots: Uint8Array;
}

export const NO_PARTS: KnownParts = { groups: [], roots: new Uint8Array(0) };

export interface GroupRange {
  readonly source: ChunkSource;
  readonly firstChunk: number;
  readonly chunkCount: number;
  /** Less than `GROUP_DEPTH` in a tree that is smaller than a group. */
  readonly depth: number;
}

/** Hashes these runs of 2^`depth` chunks, and writes the root of each to the place in `target` that goes with it. */
function hashRuns(
  range: GroupRange,
  depth: number,
  runs: readonly number[],
  places: readonly number[],
  target: Uint8Array,
): void {
  const runBytes = CHUNK_BYTES << depth;
  const perBatch = scratch.length / runBytes;
  const perGroup = 1 << (GROUP_DEPTH - depth);
  const [from, to] = [new Uint32Array(scratch.buffer), new Uint32Array(target.buffer)];
  for (let start = 0; start < runs.length; start += perBatch) {
    const end = Math.min(runs.length, start + perBatch);
    const batch = scratch.subarray(0, (end - start) * runBytes).fill(0);
    for (let at = start, length = 1; at < end; at += length, length = 1) {
      while (length < perGroup && at + length < end && runs[at + length] === runs[at] + length) length++;
      const count = Math.min(length << depth, range.chunkCount - (runs[at] << depth));
      const room = batch.subarray((at - start) * runBytes);
      if (count > 0) range.source.writeChunks(range.firstChunk + (runs[at] << depth), count, room);
    }
    hashLevels(batch, depth);
    for (let at = start; at < end; at++) {
      for (let word = 0; word < 8; word++) to[places[at] * 8 + word] = from[(at - start) * 8 + word];
    }
  }
}

function rootsOfParts(range: GroupRange, groups: readonly number[], stale: Uint8Array, known: KnownParts): Uint8Array {
  const groupBytes = 8 * CHUNK_BYTES;
  const roots = new Uint8Array(groups.length * groupBytes);
  const parts: number[] = [];
  const places: number[] = [];
  for (let at = 0, old = 0; at < groups.length; at++) {
    while (old < known.groups.length && known.groups[old] < groups[at]) old++;
    const wanted = old < known.groups.length && known.groups[old] === groups[at] ? stale[groups[at]] : ALL_PARTS;
    if (wanted !== ALL_PARTS)
      roots.set(known.roots.subarray(old * groupBytes, (old + 1) * groupBytes), at * groupBytes);
    for (let part = 0; part < 8; part++) {
      if ((wanted & (1 << part)) === 0) continue;
      parts.push(groups[at] * 8 + part);
      places.push(at * 8 + part);
    }
  }
  hashRuns(range, PART_DEPTH, parts, places, roots);
  return roots;
}

/** Writes the roots of `groups`, which ascend, to `layer`. `stale` has the changed parts of each group, as bits. */
export function hashGroups(
  range: GroupRange,
  groups: readonly number[],
  stale: Uint8Array,
  known: KnownParts,
  layer: Uint8Array,
): KnownParts {
  const wholeGroups = groups.reduce((count, group) => count + Number(stale[group] === ALL_PARTS), 0);
  if (range.depth < GROUP_DEPTH || groups.length > MAX_GROUPS_WITH_PARTS || 2 * wholeGroups > groups.length) {
    hashRuns(range, range.depth, groups, groups, layer);
    return NO_PARTS;
  }
  const roots = rootsOfParts(range, groups, stale, known);
  const room = roots.length <= scratch.length ? scratch.subarray(0, roots.length) : new Uint8Array(roots.length);
  room.set(roots);
  const tops = hashLevels(room, GROUP_DEPTH - PART_DEPTH);
  for (const [at, group] of groups.entries()) {
    layer.set(tops.subarray(at * CHUNK_BYTES, (at + 1) * CHUNK_BYTES), group * CHUNK_BYTES);
  }
  return { groups, roots };
}
