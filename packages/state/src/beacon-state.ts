import { hashPair } from "@cresset/crypto";
import { type ForkFrom, type ForkName, isForkFrom, narrow, type Spec, widen } from "@cresset/spec";
import { Column } from "./columns/column.ts";
import { encodeFields } from "./container-codec.ts";
import { layoutOf, type StateFields, type StateLayout } from "./layout.ts";
import type { ChunkSource } from "./merkle/groups.ts";
import { MerkleCache } from "./merkle/merkle-cache.ts";
import { lazyNode, type MerkleNode, type MerkleProof, parentOf, prove } from "./merkle/merkle-node.ts";
import { CHUNK_BYTES } from "./merkle/tree-shape.ts";

/** A state of one of the forks `Fork`, told apart by `forkName`. Its fields have the specification's names. */
export type BeaconState<Fork extends ForkName = ForkName> = Fork extends ForkName
  ? StateCore<Fork> & StateFields<Fork>
  : never;

interface KnownRoot {
  readonly value: unknown;
  readonly root: Uint8Array;
}

/** What states of all forks can do. The fields are added as properties, as the fork's layout lists them. */
export class StateCore<Fork extends ForkName> {
  exactSlot = 0n;
  /** Values computed from this state, which its clones inherit. Use it through a `Memo`. */
  derived = new Map<object, unknown>();
  private readonly layout: StateLayout;
  private knownRoots: (KnownRoot | undefined)[] = [];

  constructor(
    readonly spec: Spec,
    readonly forkName: Fork,
    values: readonly unknown[],
  ) {
    this.layout = layoutOf(spec, forkName);
    for (const [position, { property }] of this.layout.fields.entries()) Reflect.set(this, property, values[position]);
  }

  get slot(): number {
    return narrow(this.exactSlot);
  }

  set slot(slot: number) {
    this.exactSlot = widen(slot);
  }

  get epoch(): number {
    return this.spec.epochAt(this.slot);
  }

  /** Takes microseconds at any size: pages and Merkle layers are shared until either state writes to them. */
  clone(): this {
    const values = this.values().map((value) => (value instanceof Column ? value.clone() : value));
    const copy = new StateCore(this.spec, this.forkName, values);
    copy.derived = new Map(this.derived);
    copy.knownRoots = this.knownRoots.slice();
    return copy as this;
  }

  root(): Uint8Array {
    const { tree, fields, activeFields } = this.layout;
    const root = MerkleCache.unhashed(tree, fields.length).root(this.fieldRoots());
    return activeFields === undefined ? root : hashPair(root, activeFields);
  }

  /** The node at a generalized index, at any depth, with the branch from it to the state's root. */
  proof(generalizedIndex: bigint): MerkleProof {
    const { tree, fields, activeFields } = this.layout;
    const node = MerkleCache.unhashed(tree, fields.length).node(this.fieldRoots());
    return prove(activeFields === undefined ? node : parentOf(node, lazyNode(activeFields)), generalizedIndex);
  }

  encode(): Uint8Array {
    return encodeFields(this.layout, this.values());
  }

  private values(): unknown[] {
    return this.layout.fields.map(({ property }) => Reflect.get(this, property));
  }

  private fieldRoots(): ChunkSource {
    const values = this.values();
    const roots = values.map((value, position) => this.fieldRoot(position, value));
    return {
      chunkCount: roots.length,
      writeChunks: (first, count, target): void => {
        for (let index = 0; index < count; index++) target.set(roots[first + index], index * CHUNK_BYTES);
      },
      nodeBelow: (position): MerkleNode => {
        const value = values[position];
        return value instanceof Column ? value.node() : this.layout.fields[position].type.value_toTree(value);
      },
    };
  }

  private fieldRoot(position: number, value: unknown): Uint8Array {
    if (value instanceof Column) return value.root();
    const known = this.knownRoots[position];
    if (known !== undefined && known.value === value) return known.root;
    const root = this.layout.fields[position].type.hashTreeRoot(value);
    this.knownRoots[position] = { value, root };
    return root;
  }
}

/** `values` follow the order of the fork's layout. */
export function stateFromValues<Fork extends ForkName>(
  spec: Spec,
  fork: Fork,
  values: readonly unknown[],
): BeaconState<Fork> {
  return new StateCore(spec, fork, values) as BeaconState<Fork>;
}

export function isStateFrom<State extends BeaconState, First extends ForkName>(
  state: State,
  first: First,
): state is Extract<State, { readonly forkName: ForkFrom<First> }> {
  return isForkFrom(state.forkName, first);
}
