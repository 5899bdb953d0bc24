import {
  ApiError,
  type AttesterDuty,
  type BeaconHandlers,
  type BeaconRoutes,
  type DutyKind,
  decidingEpoch,
  type ResultOf,
  type SlotDuty,
  type SyncDuty,
} from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { narrow, traitsOf } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import {
  payloadCommittee,
  proposerAt,
  type StateFrom,
  shufflingAt,
  syncCommitteeIndices,
} from "@cresset/state-transition";
import { lastRootBefore } from "../dependent-root.ts";
import { findState } from "../lookup.ts";
import type { BeaconApiParts } from "../parts.ts";
import { refuseWhileSyncing } from "../refusals.ts";

interface DutyState {
  readonly state: BeaconState;
  readonly executionOptimistic: boolean;
}

/** The latest epoch that a caller whose clock is a little ahead of ours may think current. */
function callersEpoch({ clock, spec }: Chain): number {
  return spec.epochAt(Math.max(0, clock.slotAt(clock.clock.now() + spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY)));
}

/** A canonical state from `firstEpoch` to `lastEpoch`: the head's if it will do, and else the one nearest to it. */
async function stateWithin(chain: Chain, firstEpoch: number, lastEpoch: number): Promise<DutyState> {
  const { head, spec, anchor } = chain;
  const executionOptimistic = head.optimistic;
  if (head.state.epoch < firstEpoch) {
    return { state: await chain.stateAt(head.root, spec.startSlot(firstEpoch)), executionOptimistic };
  }
  if (head.state.epoch <= lastEpoch) return { state: head.state, executionOptimistic };
  const slot = spec.epochAt(anchor.stateSlot) === lastEpoch ? anchor.stateSlot : spec.startSlot(lastEpoch);
  const { state, standing } = await findState(chain, slot);
  return { state, executionOptimistic: standing.executionOptimistic };
}

function slotsOf({ spec }: BeaconState, epoch: number): number[] {
  return Array.from({ length: spec.preset.SLOTS_PER_EPOCH }, (_, offset) => spec.startSlot(epoch) + offset);
}

function identityOf(state: BeaconState, validatorIndex: number): Omit<SlotDuty, "slot"> {
  return { validatorIndex, pubkey: state.validators.pubkey(validatorIndex) };
}

/** `wanted` has a bit for each validator, which is little enough to stay in the processor's cache. */
function positionsOf(committee: Uint32Array, wanted: Uint8Array): number[] {
  const positions: number[] = [];
  for (let at = 0; at < committee.length; at++) {
    if ((wanted[committee[at] >>> 3] >>> (committee[at] & 7)) & 1) positions.push(at);
  }
  return positions;
}

/** One pass over the committees, however many validators are asked for. */
function attesterDuties(state: BeaconState, epoch: number, indices: readonly number[]): AttesterDuty[] {
  const wanted = new Uint8Array(Math.ceil(state.validators.length / 8));
  for (const index of indices) if (index < state.validators.length) wanted[index >>> 3] |= 1 << (index & 7);
  const shuffling = shufflingAt(state, epoch);
  const committeesAtSlot = shuffling.committeesPerSlot;
  const duties: AttesterDuty[] = [];
  for (const slot of slotsOf(state, epoch)) {
    for (let committeeIndex = 0; committeeIndex < committeesAtSlot; committeeIndex++) {
      const committee = shuffling.committee(slot, committeeIndex);
      const place = { slot, committeeIndex, committeesAtSlot, committeeLength: committee.length };
      for (const position of positionsOf(committee, wanted)) {
        duties.push({ ...identityOf(state, committee[position]), ...place, validatorCommitteeIndex: position });
      }
    }
  }
  return duties;
}

function payloadDuties(state: StateFrom<"gloas">, epoch: number, indices: readonly number[]): SlotDuty[] {
  const wanted = new Set(indices);
  return slotsOf(state, epoch).flatMap((slot) => {
    const members = [...new Set(payloadCommittee(state, slot))].filter((index) => wanted.has(index));
    return members.map((index) => ({ ...identityOf(state, index), slot }));
  });
}

function syncDuties(state: StateFrom<"altair">, period: number, indices: readonly number[]): SyncDuty[] {
  const isCurrent = period === state.spec.syncPeriodAt(state.epoch);
  const members = syncCommitteeIndices(state, isCurrent ? state.currentSyncCommittee : state.nextSyncCommittee);
  const seats = new Map<number, number[]>();
  for (const [seat, index] of members.entries()) seats.set(index, [...(seats.get(index) ?? []), seat]);
  return [...new Set(indices)].flatMap((index) => {
    const validatorSyncCommitteeIndices = seats.get(index);
    return validatorSyncCommitteeIndices ? [{ ...identityOf(state, index), validatorSyncCommitteeIndices }] : [];
  });
}

function refuseSelections(): never {
  throw new ApiError(501, "Only the middleware of a distributed validator answers this route");
}

export function dutyHandlers(parts: BeaconApiParts) {
  const { chain } = parts;
  const { spec } = chain;

  async function stateFor(kind: DutyKind, epoch: number): Promise<DutyState & { dependentRoot: Uint8Array }> {
    const latest = callersEpoch(chain) + 1;
    if (epoch > latest) throw new ApiError(400, `Invalid epoch: duties are known up to epoch ${latest}`);
    refuseWhileSyncing(parts);
    const deciding = decidingEpoch(spec, kind, epoch);
    const found = await stateWithin(chain, deciding, kind === "proposer" ? epoch : epoch + 1);
    return { ...found, dependentRoot: lastRootBefore(found.state, deciding) };
  }

  async function proposerDuties(epoch: number): Promise<DutyState & ResultOf<BeaconRoutes["getProposerDutiesV2"]>> {
    const found = await stateFor("proposer", epoch);
    const { state } = found;
    return {
      ...found,
      data: slotsOf(state, epoch).map((slot) => ({ ...identityOf(state, proposerAt(state, slot)), slot })),
    };
  }

  return {
    async getAttesterDuties({ epoch, body }) {
      const { state, ...meta } = await stateFor("attester", epoch);
      return { ...meta, data: attesterDuties(state, epoch, body) };
    },

    async getProposerDuties({ epoch }) {
      const { state, ...answer } = await proposerDuties(epoch);
      // The first version names the last block before the epoch itself, in every fork.
      return { ...answer, dependentRoot: lastRootBefore(state, epoch) };
    },

    getProposerDutiesV2: ({ epoch }) => proposerDuties(epoch),

    async getPtcDuties({ epoch, body }) {
      const { state, ...meta } = await stateFor("payload", epoch);
      const hasCommittees = isStateFrom(state, "gloas") && traitsOf(spec.forkAtEpoch(epoch)).hasSeparatePayload;
      return { ...meta, data: hasCommittees ? payloadDuties(state, epoch, body) : [] };
    },

    getLiveness({ epoch, body }) {
      const { liveness } = parts.pools;
      const [first, last] = [Math.max(0, liveness.oldestEpoch), callersEpoch(chain) + 1];
      if (epoch < first || epoch > last) throw new ApiError(400, `Invalid epoch: expected ${first} to ${last}`);
      refuseWhileSyncing(parts);
      const isLive = liveness.in(epoch);
      return { data: body.map((index) => ({ index, isLive: isLive(narrow(index)) })) };
    },

    submitBeaconCommitteeSelections: refuseSelections,
    submitSyncCommitteeSelections: refuseSelections,

    async getSyncCommitteeDuties({ epoch, body }) {
      const period = spec.syncPeriodAt(epoch);
      const periodEpochs = spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD;
      const now = callersEpoch(chain);
      const firstEpoch = Math.max((period - 1) * periodEpochs, spec.config.ALTAIR_FORK_EPOCH);
      const hasCommittee = epoch >= spec.config.ALTAIR_FORK_EPOCH;
      if (period > spec.syncPeriodAt(now) + 1 || (hasCommittee && firstEpoch > now + 1)) {
        throw new ApiError(400, `Invalid epoch: the sync committee of epoch ${epoch} has not been drawn yet`);
      }
      refuseWhileSyncing(parts);
      if (!hasCommittee) return { executionOptimistic: chain.head.optimistic, data: [] };
      const { state, executionOptimistic } = await stateWithin(chain, firstEpoch, (period + 1) * periodEpochs - 1);
      return { executionOptimistic, data: isStateFrom(state, "altair") ? syncDuties(state, period, body) : [] };
    },
  } satisfies Partial<BeaconHandlers>;
}
