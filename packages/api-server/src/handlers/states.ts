import { setImmediate as nextTurn } from "node:timers/promises";
import {
  type Answer,
  ApiError,
  type BeaconHandlers,
  type ChainId,
  type Standing,
  type StatusFilter,
  type ValidatorEntry,
  type ValidatorId,
} from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { BitArray } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { findValidator } from "@cresset/state-transition";
import { findState, idText } from "../lookup.ts";
import { stateBytes } from "../state-bytes.ts";
import { validatorStatus } from "../validator-status.ts";

/** A few milliseconds of work. */
const STATUSES_PER_TURN = 65_536;

interface ValidatorFilter {
  readonly ids?: readonly ValidatorId[];
  readonly statuses?: readonly StatusFilter[];
}

function indexOf(state: BeaconState, id: ValidatorId): number | undefined {
  if (typeof id !== "number") return findValidator(state, id);
  return id < state.validators.length ? id : undefined;
}

function entryOf(state: BeaconState, index: number): ValidatorEntry {
  return {
    index,
    balance: state.balances.getExact(index),
    status: validatorStatus(state, state.epoch, index),
    validator: state.validators.get(index),
  };
}

/** An empty list of ids or of statuses leaves that filter off. The entries are made as they are sent. */
async function matchingEntries(
  state: BeaconState,
  { ids = [], statuses = [] }: ValidatorFilter,
  signal: AbortSignal,
): Promise<Iterable<ValidatorEntry>> {
  const named = [...new Set(ids.flatMap((id) => indexOf(state, id) ?? []))];
  const count = ids.length > 0 ? named.length : state.validators.length;
  const indexAt = (position: number): number => (ids.length > 0 ? named[position] : position);

  // Statuses are sifted first, since a generator that finds few would run for long between two entries.
  const { epoch } = state;
  const wanted = [...new Set(statuses)];
  const matches = wanted.length > 0 ? BitArray.fromBitLen(count) : undefined;
  for (let position = 0; matches !== undefined && position < count; position++) {
    if ((position + 1) % STATUSES_PER_TURN === 0) await nextTurn(undefined, { signal });
    const status = validatorStatus(state, epoch, indexAt(position));
    if (wanted.some((filter) => status.startsWith(filter))) matches.set(position, true);
  }

  function* entries(): Generator<ValidatorEntry> {
    for (let position = 0; position < count; position++) {
      if (matches?.get(position) ?? true) yield entryOf(state, indexAt(position));
    }
  }
  return entries();
}

export function stateHandlers(chain: Chain) {
  async function read<Data>(
    id: ChainId,
    dataOf: (state: BeaconState) => Data | Promise<Data>,
  ): Promise<Answer<Data, Standing>> {
    const { state, standing } = await findState(chain, id);
    return { ...standing, data: await dataOf(state) };
  }

  const readValidators = (
    id: ChainId,
    filter: ValidatorFilter,
    signal: AbortSignal,
  ): Promise<Answer<Iterable<ValidatorEntry>, Standing>> => read(id, (state) => matchingEntries(state, filter, signal));

  return {
    getStateRoot: ({ stateId }) => read(stateId, (state) => ({ root: state.root() })),

    getStateFork: ({ stateId }) => read(stateId, (state) => state.fork),

    getStateFinalityCheckpoints: ({ stateId }) =>
      read(stateId, (state) => ({
        previousJustified: state.previousJustifiedCheckpoint,
        currentJustified: state.currentJustifiedCheckpoint,
        finalized: state.finalizedCheckpoint,
      })),

    getStateValidators: ({ stateId, id, status }, { signal }) =>
      readValidators(stateId, { ids: id, statuses: status }, signal),

    postStateValidators: ({ stateId, body = {} }, { signal }) => readValidators(stateId, body, signal),

    getStateValidator: ({ stateId, validatorId }) =>
      read(stateId, (state) => {
        const index = indexOf(state, validatorId);
        if (index === undefined) throw new ApiError(404, `Validator not found: ${idText(validatorId)}`);
        return entryOf(state, index);
      }),

    async getStateV2({ stateId }) {
      const { state, standing } = await findState(chain, stateId);
      return { ...standing, version: state.forkName, data: stateBytes(state) };
    },
  } satisfies Partial<BeaconHandlers>;
}
