import { describeError, type ForkName, type Spec } from "@cresset/spec";
import type { BeaconState } from "../beacon-state.ts";
import { Column } from "../columns/column.ts";
import type { Lane, LaneSource } from "../columns/lane.ts";
import { Pages } from "../columns/pages.ts";
import { carryOver, defaultState } from "../create-state.ts";
import { StateDecodingError } from "../errors.ts";
import { layoutOf } from "../layout.ts";

/** A state's bytes, by field, without its Merkle layers or caches. It shares its pages with the state. */
export interface StateImage {
  readonly fork: ForkName;
  readonly lanes: ReadonlyMap<string, Lane>;
}

const SMALL_FIELD_PAGE = new Uint8Array(1024);

function laneName(property: string, part: string): string {
  return part === "" ? property : `${property}.${part}`;
}

export function bytesOfLane({ pages, pageBytes, byteLength }: Lane): Uint8Array {
  const bytes = new Uint8Array(pages.length * pageBytes);
  for (const [index, page] of pages.entries()) bytes.set(new Uint8Array(page), index * pageBytes);
  return bytes.subarray(0, byteLength);
}

export function imageOf(state: BeaconState): StateImage {
  const frozen = state.clone();
  const lanes = new Map<string, Lane>();
  for (const { property, type } of layoutOf(state.spec, state.forkName).fields) {
    const value: unknown = Reflect.get(frozen, property);
    if (value instanceof Column) {
      for (const [part, lane] of Object.entries(value.lanes())) lanes.set(laneName(property, part), lane);
    } else {
      const bytes = type.serialize(value);
      lanes.set(property, Pages.fromBytes(SMALL_FIELD_PAGE, bytes).lane("records", bytes.length, 1));
    }
  }
  return { fork: state.forkName, lanes };
}

/** A column counts its elements by the lanes' own word, so they must agree with it and with each other. */
function adoptFitting(column: Column, laneOf: LaneSource): void {
  const counts = Object.entries(column.lanes()).map(([part, own]) => {
    const { byteLength, elementBytes } = laneOf(part);
    if (elementBytes !== own.elementBytes) throw new RangeError(`it has elements of ${elementBytes} bytes`);
    return byteLength / elementBytes;
  });
  if (new Set(counts).size > 1) throw new RangeError("its parts differ in length");
  column.adopt(laneOf);
}

/** With `like`, any other state of the chain, the result shares the pages and hashes that the two have in common. */
export function stateOfImage(spec: Spec, { fork, lanes }: StateImage, like?: BeaconState): BeaconState {
  const state = like === undefined ? defaultState(spec, fork) : carryOver(like, fork);
  state.derived = new Map();
  for (const { property, type } of layoutOf(spec, fork).fields) {
    const laneOf = (part: string): Lane => {
      const lane = lanes.get(laneName(property, part));
      if (lane === undefined) throw new StateDecodingError(`it lacks ${laneName(property, part)}`);
      return lane;
    };
    const value: unknown = Reflect.get(state, property);
    try {
      if (value instanceof Column) adoptFitting(value, laneOf);
      else Reflect.set(state, property, type.deserialize(bytesOfLane(laneOf(""))));
    } catch (error) {
      throw new StateDecodingError(`${property} is malformed: ${describeError(error)}`);
    }
  }
  return state;
}
