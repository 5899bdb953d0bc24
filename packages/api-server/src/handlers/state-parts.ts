import { ApiError, type BeaconHandlers, type BuilderStatus, type ValidatorId } from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { SYNC_COMMITTEE_SUBNET_COUNT, UINT64_MAX, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import {
  isActiveBuilder,
  randaoMix,
  type StateFrom,
  shufflingAt,
  syncCommitteeIndices,
} from "@cresset/state-transition";
import { mapLazily } from "../lazy-lists.ts";
import { readState } from "../lookup.ts";
import { requireFork } from "../refusals.ts";

interface CommitteeFilter {
  readonly epoch?: number;
  readonly slot?: number;
  readonly index?: number;
}

interface BuilderEntry {
  readonly index: number;
  readonly status: BuilderStatus;
  readonly builder: Value<"Builder">;
}

function checkEpoch(epoch: number, first: number, last: number): void {
  if (epoch >= first && epoch <= last) return;
  throw new ApiError(400, `Invalid epoch: this state knows it from epoch ${Math.max(0, first)} to ${last}`);
}

function committeesOf(
  state: BeaconState,
  filter: CommitteeFilter,
): Iterable<{ index: number; slot: number; validators: number[] }> {
  const { spec } = state;
  const epoch = filter.epoch ?? (filter.slot === undefined ? state.epoch : spec.epochAt(filter.slot));
  // Older shufflings are not cached, and each would hold up the node.
  checkEpoch(epoch, state.epoch - 1, state.epoch + 1);
  if (filter.slot !== undefined && spec.epochAt(filter.slot) !== epoch) {
    throw new ApiError(400, `Invalid slot: it is not in epoch ${epoch}`);
  }
  const shuffling = shufflingAt(state, epoch);
  const { committeesPerSlot } = shuffling;
  const places = Array.from({ length: committeesPerSlot * spec.preset.SLOTS_PER_EPOCH }, (_, position) => ({
    slot: spec.startSlot(epoch) + Math.floor(position / committeesPerSlot),
    index: position % committeesPerSlot,
  })).filter(({ slot, index }) => (filter.slot ?? slot) === slot && (filter.index ?? index) === index);
  return mapLazily(places, ({ slot, index }) => ({ slot, index, validators: [...shuffling.committee(slot, index)] }));
}

function syncCommitteeOf(state: StateFrom<"altair">, epoch = state.epoch): number[] {
  const { spec } = state;
  const length = spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD;
  const first = spec.syncPeriodAt(state.epoch) * length;
  checkEpoch(epoch, first, first + 2 * length - 1);
  return [
    ...syncCommitteeIndices(state, epoch < first + length ? state.currentSyncCommittee : state.nextSyncCommittee),
  ];
}

function* buildersOf(
  state: StateFrom<"gloas">,
  { ids = [], statuses = [] }: { readonly ids?: readonly ValidatorId[]; readonly statuses?: readonly BuilderStatus[] },
): Generator<BuilderEntry> {
  const named = new Set(ids.map((id) => (typeof id === "number" ? id : toHex(id))));
  for (let index = 0; index < state.builders.length; index++) {
    const builder = state.builders.get(index);
    if (named.size > 0 && !named.has(index) && !named.has(toHex(builder.pubkey))) continue;
    const inactive = builder.withdrawableEpoch === UINT64_MAX ? "pending" : "exited";
    const status = isActiveBuilder(state, builder) ? "active" : inactive;
    if (statuses.length === 0 || statuses.includes(status)) yield { index, status, builder };
  }
}

export function statePartHandlers(chain: Chain) {
  return {
    getEpochCommittees: ({ stateId, ...filter }) => readState(chain, stateId, (state) => committeesOf(state, filter)),

    getEpochSyncCommittees: ({ stateId, epoch }) =>
      readState(chain, stateId, (state) => {
        const validators = syncCommitteeOf(requireFork(state, "altair"), epoch);
        const size = validators.length / SYNC_COMMITTEE_SUBNET_COUNT;
        const validatorAggregates = Array.from({ length: SYNC_COMMITTEE_SUBNET_COUNT }, (_, subnet) =>
          validators.slice(subnet * size, (subnet + 1) * size),
        );
        return { validators, validatorAggregates };
      }),

    getStateRandao: ({ stateId, epoch }) =>
      readState(chain, stateId, (state) => {
        checkEpoch(epoch ?? state.epoch, state.epoch - state.randaoMixes.length + 1, state.epoch);
        return { randao: randaoMix(state, epoch ?? state.epoch) };
      }),

    getPendingConsolidations: ({ stateId }) =>
      readState(chain, stateId, (state) => requireFork(state, "electra").pendingConsolidations),

    getPendingDeposits: ({ stateId }) =>
      readState(chain, stateId, (state) => requireFork(state, "electra").pendingDeposits),

    getPendingPartialWithdrawals: ({ stateId }) =>
      readState(chain, stateId, (state) => requireFork(state, "electra").pendingPartialWithdrawals),

    getProposerLookahead: ({ stateId }) =>
      readState(chain, stateId, (state) => {
        const { proposerLookahead } = requireFork(state, "fulu");
        return Array.from({ length: proposerLookahead.length }, (_, slot) => proposerLookahead.getExact(slot));
      }),

    getStateBuilders: ({ stateId, body = {} }) =>
      readState(chain, stateId, (state) => buildersOf(requireFork(state, "gloas"), body)),
  } satisfies Partial<BeaconHandlers>;
}
