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
import { mapLazily } from "../lazy-lists.ts";
import { idText, readState, validatorIndexOf, validatorsNamed } from "../lookup.ts";
import { stateBytes } from "../state-bytes.ts";
import { validatorStatus } from "../validator-status.ts";

/** A few milliseconds of work. */
const STATUSES_PER_TURN = 65_536;

interface ValidatorFilter {
  readonly ids?: readonly ValidatorId[];
  readonly statuses?: readonly StatusFilter[];
}

function entryOf(state: BeaconState, index: number): ValidatorEntry {
  return {
    index,
    balance: state.balances.getExact(index),
    status: validatorStatus(state, state.epoch, index),
    validator: state.validators.get(index),
  };
}

function balancesOf(state: BeaconState, ids?: readonly ValidatorId[]): Iterable<{ index: bigint; balance: bigint }> {
  return mapLazily(validatorsNamed(state, ids), (index) => ({
    index: BigInt(index),
    balance: state.balances.getExact(index),
  }));
}

/** An empty list of ids or of statuses leaves that filter off. The entries are made as they are sent. */
async function matchingEntries(
  state: BeaconState,
  { ids = [], statuses = [] }: ValidatorFilter,
  signal: AbortSignal,
): Promise<Iterable<ValidatorEntry>> {
  const named = ids.length > 0 ? [...validatorsNamed(state, ids)] : [];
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
  const readValidators = (
    id: ChainId,
    filter: ValidatorFilter,
    signal: AbortSignal,
  ): Promise<Answer<Iterable<ValidatorEntry>, Standing>> =>
    readState(chain, id, (state) => matchingEntries(state, filter, signal));

  return {
    getStateRoot: ({ stateId }) => readState(chain, stateId, (state) => ({ root: state.root() })),

    getStateFork: ({ stateId }) => readState(chain, stateId, (state) => state.fork),

    getStateFinalityCheckpoints: ({ stateId }) =>
      readState(chain, stateId, (state) => ({
        previousJustified: state.previousJustifiedCheckpoint,
        currentJustified: state.currentJustifiedCheckpoint,
        finalized: state.finalizedCheckpoint,
      })),

    getStateValidators: ({ stateId, id, status }, { signal }) =>
      readValidators(stateId, { ids: id, statuses: status }, signal),

    postStateValidators: ({ stateId, body = {} }, { signal }) => readValidators(stateId, body, signal),

    getStateValidator: ({ stateId, validatorId }) =>
      readState(chain, stateId, (state) => {
        const index = validatorIndexOf(state, validatorId);
        if (index === undefined) throw new ApiError(404, `Validator not found: ${idText(validatorId)}`);
        return entryOf(state, index);
      }),

    getStateValidatorBalances: ({ stateId, id }) => readState(chain, stateId, (state) => balancesOf(state, id)),

    postStateValidatorBalances: ({ stateId, body }) => readState(chain, stateId, (state) => balancesOf(state, body)),

    postStateValidatorIdentities: ({ stateId, body }) =>
      readState(chain, stateId, (state) =>
        mapLazily(validatorsNamed(state, body), (index) => ({
          index: BigInt(index),
          pubkey: state.validators.pubkey(index),
          activationEpoch: state.validators.activationEpoch.getExact(index),
        })),
      ),

    getStateV2: ({ stateId }) => readState(chain, stateId, stateBytes),
  } satisfies Partial<BeaconHandlers>;
}
