// A stand-in beacon node for the validator benchmark. It gives every key a vote an epoch, and verifies nothing.
import { EventEmitter, once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { type BeaconEvent, type BeaconHandlers, beaconRoutes, bindRoutes, startServer } from "@cresset/api";
import { toHex } from "@cresset/crypto";
import { SlotClock, type Spec, systemClock } from "@cresset/spec";
import { pino } from "pino";

export interface StandIn {
  readonly url: string;
  /** Milliseconds from a slot's attestation data until its last vote has arrived. */
  nextVotes(): Promise<number>;
  close(): Promise<void>;
}

/** Those of a million active validators. */
const COMMITTEES = { committeesAtSlot: 64, committeeLength: 488 } as const;
const BLOCK_ARRIVES_MS = 2000;
const ROOT = new Uint8Array(32).fill(1);

export async function startStandIn(spec: Spec, pubkeys: readonly Uint8Array[]): Promise<StandIn> {
  const clock = new SlotClock(spec, Math.floor(Date.now() / 1000) - 400, systemClock);
  const { SLOTS_PER_EPOCH } = spec.preset;
  const indices = new Map(pubkeys.map((key, index) => [toHex(key), index]));
  const meta = { executionOptimistic: false, finalized: false, dependentRoot: ROOT };
  const finished = new EventEmitter();
  let round = { startedAt: 0, missing: 0 };
  const dataAt = (slot: number) => ({
    slot: BigInt(slot),
    index: 0n,
    beaconBlockRoot: ROOT,
    source: { epoch: 0n, root: ROOT },
    target: { epoch: BigInt(spec.epochAt(slot)), root: ROOT },
  });

  async function* heads(signal: AbortSignal): AsyncGenerator<BeaconEvent> {
    for (let slot = clock.currentSlot; !signal.aborted; slot++) {
      await sleep(Math.max(0, BLOCK_ARRIVES_MS - clock.elapsedIn(slot)), undefined, { signal }).catch(() => {});
      const roots = { block: ROOT, state: ROOT, currentEpochDependentRoot: ROOT, nextEpochDependentRoot: ROOT };
      const data = {
        ...roots,
        slot,
        epochTransition: false,
        executionOptimistic: false,
        payloadStatus: "full",
      } as const;
      yield { topic: "head_v2", data: { version: "fulu", data } };
    }
  }

  const handlers: Partial<BeaconHandlers> = {
    getGenesis: () => ({
      data: {
        genesisTime: BigInt(clock.genesisTime),
        genesisValidatorsRoot: ROOT,
        genesisForkVersion: spec.config.GENESIS_FORK_VERSION,
      },
    }),
    getSpec: () => ({ data: spec.configText }),
    getSyncingStatus: () => ({
      data: { headSlot: clock.currentSlot, syncDistance: 0, isSyncing: false, isOptimistic: false, elOffline: false },
    }),
    eventstream: (_request, { signal }) => heads(signal),
    postStateValidators: ({ body }) => ({
      ...meta,
      data: (body?.ids ?? []).map((id) => {
        const index = typeof id === "number" ? id : (indices.get(toHex(id)) ?? 0);
        const validator = { ...spec.types.phase0.Validator.defaultValue(), pubkey: pubkeys[index] };
        return { index, balance: 0n, status: "active_ongoing" as const, validator };
      }),
    }),
    getAttesterDuties: ({ epoch, body }) => ({
      ...meta,
      data: body.map((validatorIndex) => ({
        ...COMMITTEES,
        validatorIndex,
        pubkey: pubkeys[validatorIndex],
        slot: spec.startSlot(epoch) + (validatorIndex % SLOTS_PER_EPOCH),
        committeeIndex: Math.floor(validatorIndex / SLOTS_PER_EPOCH) % COMMITTEES.committeesAtSlot,
        validatorCommitteeIndex: 0,
      })),
    }),
    getProposerDutiesV2: () => ({ ...meta, data: [] }),
    getSyncCommitteeDuties: () => ({ ...meta, data: [] }),
    produceAttestationData({ slot }) {
      round = {
        startedAt: performance.now(),
        missing: Math.ceil((pubkeys.length - (slot % SLOTS_PER_EPOCH)) / SLOTS_PER_EPOCH),
      };
      return { data: dataAt(slot) };
    },
    submitPoolAttestationsV2({ body }) {
      round.missing -= body.length;
      if (round.missing === 0) finished.emit("votes", performance.now() - round.startedAt);
    },
    getAggregatedAttestationV2: ({ slot }) => ({
      version: "fulu",
      data: { ...spec.types.fulu.Attestation.defaultValue(), data: dataAt(slot) },
    }),
    publishAggregateAndProofsV2() {},
    prepareBeaconProposer() {},
    prepareBeaconCommitteeSubnet() {},
  };
  const logger = pino({ level: "error" });
  const server = await startServer({ address: "127.0.0.1", port: 0, name: "stand-in", flag: "--http", logger }, (app) =>
    bindRoutes(app, beaconRoutes(spec), handlers as BeaconHandlers, { logger }),
  );
  return { url: server.url, nextVotes: async () => (await once(finished, "votes"))[0], close: server.close };
}
