// Which of a fork's state fields are columns, and the tree above them. Both are read from the fork's SSZ type.
import {
  ProgressiveContainerType,
  ProgressiveListBasicType,
  ProgressiveListCompositeType,
  type Type,
} from "@chainsafe/ssz";
import type { ForkName, Spec, Value } from "@cresset/spec";
import type { Column, ColumnShape } from "./columns/column.ts";
import { RecordColumn } from "./columns/record-column.ts";
import { Uint8Column } from "./columns/uint8-column.ts";
import { Uint64Column } from "./columns/uint64-column.ts";
import { Validators } from "./columns/validators.ts";
import { StateDecodingError } from "./errors.ts";
import { fixedSizeOf } from "./merkle/record-roots.ts";
import { depthFor, type TreeShape } from "./merkle/tree-shape.ts";

const COLUMN_KINDS = {
  blockRoots: "records",
  stateRoots: "records",
  historicalRoots: "records",
  eth1DataVotes: "records",
  validators: "validators",
  balances: "uint64",
  randaoMixes: "records",
  slashings: "uint64",
  previousEpochParticipation: "uint8",
  currentEpochParticipation: "uint8",
  inactivityScores: "uint64",
  historicalSummaries: "records",
  pendingDeposits: "records",
  pendingPartialWithdrawals: "records",
  pendingConsolidations: "records",
  proposerLookahead: "uint64",
  builders: "records",
  builderPendingPayments: "records",
  builderPendingWithdrawals: "records",
  ptcWindow: "records",
} as const;

type ColumnName = keyof typeof COLUMN_KINDS;

interface ColumnsByKind<Item> {
  records: RecordColumn<Item>;
  validators: Validators;
  uint64: Uint64Column;
  uint8: Uint8Column;
}

type Held<Name, Decoded> = Name extends ColumnName
  ? ColumnsByKind<Decoded extends readonly (infer Item)[] ? Item : never>[(typeof COLUMN_KINDS)[Name]]
  : Readonly<Decoded>;

/** A small field is an SSZ value that is replaced, never changed in place: its root is cached by identity. */
export type StateFields<Fork extends ForkName> = {
  [Name in Exclude<keyof Value<"BeaconState", Fork>, "slot">]: Held<Name, Value<"BeaconState", Fork>[Name]>;
};

export interface FieldLayout {
  /** The state's property that holds the field. */
  readonly property: string;
  readonly type: Type<unknown>;
  readonly column?: { readonly shape: ColumnShape; decode(bytes: Uint8Array): Column };
}

export interface StateLayout {
  readonly fields: readonly FieldLayout[];
  readonly tree: TreeShape;
  /** The chunk that a progressive container mixes into its root. */
  readonly activeFields?: Uint8Array;
}

type SequenceType = Type<unknown> & { readonly elementType: Type<unknown>; readonly limit?: number };

function isColumnName(name: string): name is ColumnName {
  return name in COLUMN_KINDS;
}

function isSequence(type: Type<unknown>): type is SequenceType {
  return "elementType" in type;
}

function shapeOf(name: string, type: SequenceType): ColumnShape {
  if (type instanceof ProgressiveListBasicType || type instanceof ProgressiveListCompositeType) {
    return { name, isVector: false, limit: Number.POSITIVE_INFINITY, tree: { kind: "progressive" } };
  }
  const tree = { kind: "classic", depth: depthFor(type.maxChunkCount) } as const;
  if (type.limit !== undefined) return { name, isVector: false, limit: type.limit, tree };
  return { name, isVector: true, limit: fixedSizeOf(type) / fixedSizeOf(type.elementType), tree };
}

function columnLayout(spec: Spec, name: ColumnName, type: SequenceType): FieldLayout["column"] {
  const shape = shapeOf(name, type);
  const decode = (bytes: Uint8Array): Column => {
    const length = bytes.length / fixedSizeOf(type.elementType);
    if (!Number.isInteger(length)) throw new StateDecodingError("it ends in the middle of an element");
    if (length > shape.limit) throw new StateDecodingError(`${length} elements are more than ${shape.limit}`);
    switch (COLUMN_KINDS[name]) {
      case "records":
        return RecordColumn.decode(shape, type.elementType, bytes);
      case "validators":
        return Validators.decode(shape, spec.types.phase0.Validator, bytes);
      case "uint64":
        return Uint64Column.decode(shape, bytes);
      case "uint8":
        return Uint8Column.decode(shape, bytes);
    }
  };
  return { shape, decode };
}

const layouts = new WeakMap<Type<unknown>, StateLayout>();

export function layoutOf(spec: Spec, fork: ForkName): StateLayout {
  const stateType = spec.types[fork].BeaconState;
  const known = layouts.get(stateType);
  if (known !== undefined) return known;

  const fields = Object.entries<Type<unknown>>(stateType.fields).map(
    ([name, type]): FieldLayout => ({
      property: name === "slot" ? "exactSlot" : name,
      type,
      column: isColumnName(name) && isSequence(type) ? columnLayout(spec, name, type) : undefined,
    }),
  );
  const layout: StateLayout =
    stateType instanceof ProgressiveContainerType
      ? { fields, tree: { kind: "progressive" }, activeFields: allActive(fields.length) }
      : { fields, tree: { kind: "classic", depth: depthFor(fields.length) } };
  layouts.set(stateType, layout);
  return layout;
}

function allActive(fieldCount: number): Uint8Array {
  const chunk = new Uint8Array(32);
  for (let field = 0; field < fieldCount; field++) chunk[field >> 3] |= 1 << (field & 7);
  return chunk;
}
