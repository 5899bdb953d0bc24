import { PassThrough } from "node:stream";
import { interopSecretKey } from "@cresset/crypto";
import { localSpec, ManualClock, slotDeadlines } from "@cresset/spec";
import { vi } from "vitest";
import { keyringOf, startClient } from "./support.ts";

export const spec = localSpec({ preset: "minimal", fork: "fulu" });
export const deadlines = slotDeadlines(spec, "fulu");
export const keys = [0, 1, 2].map(interopSecretKey);
export const root = (byte) => new Uint8Array(32).fill(byte);
export const identity = (validatorIndex) => ({ validatorIndex, pubkey: keys[validatorIndex].publicKey });
export const attesterDuty = (index, slot) => ({
  ...identity(index),
  slot,
  committeeIndex: index,
  committeeLength: 1,
  validatorCommitteeIndex: 0,
});
export const voteData = (slot, target = spec.epochAt(slot)) => ({
  slot: BigInt(slot),
  index: 0n,
  beaconBlockRoot: root(9),
  source: { epoch: 0n, root: root(0) },
  target: { epoch: BigInt(target), root: root(9) },
});

export const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 2 });

/** By default all three validators vote in slot 17. */
export function scriptedNode(overrides = {}) {
  const streams = [];
  const votes = [];
  const api = {
    getGenesis: async () => ({
      data: { genesisTime: 0n, genesisValidatorsRoot: root(7), genesisForkVersion: spec.config.GENESIS_FORK_VERSION },
    }),
    getSpec: async () => ({ data: spec.configText }),
    getSyncingStatus: async () => ({ data: { headSlot: 16, syncDistance: 0 } }),
    async eventstream(_request, signal) {
      const events = new PassThrough({ objectMode: true });
      signal.addEventListener("abort", () => events.end());
      streams.push(events);
      return events;
    },
    postStateValidators: async () => ({
      data: keys.map((key, index) => ({ index, validator: { pubkey: key.publicKey } })),
    }),
    getProposerDutiesV2: async () => ({ dependentRoot: root(1), data: [] }),
    getSyncCommitteeDuties: async () => ({ data: [] }),
    getAttesterDuties: async () => ({
      dependentRoot: root(1),
      data: [0, 1, 2].map((index) => attesterDuty(index, 17)),
    }),
    produceAttestationData: async ({ slot }) => ({ data: voteData(slot) }),
    submitPoolAttestationsV2: async ({ body }) => void votes.push(...body),
    prepareBeaconProposer: async () => {},
    prepareBeaconCommitteeSubnet: async () => {},
    prepareSyncCommitteeSubnets: async () => {},
    ...overrides,
  };
  const setHead = (slot, dependentRoot = root(1)) =>
    streams.at(-1).write({
      topic: "head_v2",
      data: {
        data: { slot, block: root(9), currentEpochDependentRoot: dependentRoot, nextEpochDependentRoot: root(8) },
      },
    });
  return { api, votes, streams, setHead };
}

/** Starts in slot 16, so that 17 is the first with duties. */
export async function startOn(nodes, options = {}) {
  const clock = new ManualClock(16 * spec.config.SLOT_DURATION_MS);
  const keyring = options.keyring ?? (await keyringOf(keys, root(7)));
  const running = startClient({ spec, genesisTime: 0, clock, apis: nodes.map(({ api }) => api), keyring, ...options });
  await Promise.all(running.nodes.check());
  return {
    ...running,
    keyring,
    goTo: (slot, offset = 0) => clock.set(running.slotClock.startOf(slot) + offset),
    outcome: (duty, slot) => until(() => running.outcomes.find((each) => each.duty === duty && each.slot === slot)),
  };
}

export async function start(overrides = {}, options = {}) {
  const node = scriptedNode(overrides);
  return { ...node, ...(await startOn([node], options)) };
}
