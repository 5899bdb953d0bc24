import { bytesEqual, readUint64, toHex } from "@cresset/crypto";
import type { ForkName, Spec } from "@cresset/spec";
import { type BeaconState, isStateFrom, stateFromValues } from "./beacon-state.ts";
import { Column } from "./columns/column.ts";
import { decodeFields } from "./container-codec.ts";
import { StateDecodingError } from "./errors.ts";
import { type FieldLayout, layoutOf } from "./layout.ts";

/** Every fork's state starts with the genesis time, the genesis validators root, the slot and the fork's versions. */
const SLOT_OFFSET = 40;
const CURRENT_VERSION_OFFSET = 52;
const PREFIX_BYTES = 56;

function defaultValue({ type, column }: FieldLayout): unknown {
  return column === undefined ? type.defaultValue() : column.decode(new Uint8Array(type.fixedSize ?? 0));
}

export function defaultState<Fork extends ForkName>(spec: Spec, fork: Fork): BeaconState<Fork> {
  return stateFromValues(spec, fork, layoutOf(spec, fork).fields.map(defaultValue));
}

/** The fields of `state` in the layout of `fork`, sharing its pages. New fields have their default values. */
export function carryOver<Fork extends ForkName>(state: BeaconState, fork: Fork): BeaconState<Fork> {
  const values = layoutOf(state.spec, fork).fields.map((field) => {
    const value: unknown = Reflect.get(state, field.property);
    return value instanceof Column ? value.clone(field.column?.shape) : (value ?? defaultValue(field));
  });
  const next = stateFromValues(state.spec, fork, values);
  next.derived = new Map(state.derived);
  return next;
}

/** Decodes any valid SSZ of the fork's state type, without asking whether a chain could reach it. */
export function decodeStateOfFork<Fork extends ForkName>(spec: Spec, fork: Fork, bytes: Uint8Array): BeaconState<Fork> {
  // A Buffer's `slice` does not copy, which would keep all of `bytes` alive.
  const plain = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  return stateFromValues(spec, fork, decodeFields(layoutOf(spec, fork), plain));
}

/** Decodes a state of the network `spec`, by the fork of its slot. Nothing keeps a reference to `bytes`. */
export function decodeState(spec: Spec, bytes: Uint8Array): BeaconState {
  if (bytes.length < PREFIX_BYTES) throw new StateDecodingError(`it is cut short: only ${bytes.length} bytes`);
  const slot = readUint64(bytes, SLOT_OFFSET);
  const fork = spec.forks[spec.forkAtSlot(slot)];
  const version = bytes.subarray(CURRENT_VERSION_OFFSET, PREFIX_BYTES);
  if (!bytesEqual(version, fork.version)) {
    throw new StateDecodingError(
      `it is no state of ${spec.config.CONFIG_NAME}: at slot ${slot} it has fork version ${toHex(version)}, ` +
        `where this network has ${toHex(fork.version)} (${fork.name})`,
    );
  }
  if (slot > Number.MAX_SAFE_INTEGER) throw new StateDecodingError(`its slot, ${slot}, is past any chain's`);

  const state = decodeStateOfFork(spec, fork.name, bytes);
  const perValidator: Column[] = isStateFrom(state, "altair")
    ? [state.balances, state.previousEpochParticipation, state.currentEpochParticipation, state.inactivityScores]
    : [state.balances];
  for (const { shape, length } of perValidator.filter((column) => column.length !== state.validators.length)) {
    throw new StateDecodingError(`it has ${state.validators.length} validators, but ${length} ${shape.name}`);
  }
  return state;
}
