import { inlineVerifier, toHex } from "@cresset/crypto";
import { blockRootOf, FORK_NAMES } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import {
  attachCaches,
  findValidator,
  genesisBlock,
  InvalidTransition,
  latestBlockRoot,
  payloadCommittee,
  prepareCommittees,
  processSlots,
  proposersAt,
  rulesOf,
  SharedCaches,
  shufflingAt,
  syncCommitteeIndices,
  totalActiveBalance,
  validatorSignatureSet,
} from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { ETH, genesisOf, KEYS } from "./states.ts";

const ONE_FORK_AN_EPOCH = { altair: 1, bellatrix: 2, capella: 3, deneb: 4, electra: 5, fulu: 6, gloas: 7 };
/** The same state with nothing remembered. */
const reloaded = (state) => decodeState(state.spec, state.encode());
const derivedFrom = (state) => ({
  root: toHex(state.root()),
  total: totalActiveBalance(state),
  proposers: proposersAt(state, state.epoch),
  shufflings: [state.epoch, state.epoch + 1].map((epoch) => shufflingAt(state, epoch).shuffled),
});

describe.each(FORK_NAMES)("a local genesis under %s", (fork) => {
  it("has its validators active, its committees drawn and a block that matches it", () => {
    const state = genesisOf(fork);
    const type = state.spec.types[fork].BeaconState;
    expect([state.forkName, state.slot, totalActiveBalance(state)]).toEqual([fork, 0, 32n * 32n * ETH]);
    expect(toHex(state.genesisValidatorsRoot)).toBe(toHex(state.validators.root()));
    expect(toHex(state.root())).toBe(toHex(type.hashTreeRoot(type.deserialize(state.encode()))));
    expect(toHex(blockRootOf(state.spec, genesisBlock(state).message))).toBe(toHex(latestBlockRoot(state)));
    expect(derivedFrom(state)).toEqual(derivedFrom(reloaded(state)));
    if (fork !== "phase0") expect(syncCommitteeIndices(state, state.currentSyncCommittee)).toHaveLength(32);
    if (fork === "gloas")
      expect([...shufflingAt(state, 0).attestersOf(1)]).toEqual(
        expect.arrayContaining([...payloadCommittee(state, 1)]),
      );
  });
});

describe("a long run of empty epochs", () => {
  it.each(["phase0", "altair", "deneb", "fulu", "gloas"])(
    "under %s leaks every balance, and ends alike after a reload",
    (fork) => {
      const halfWay = processSlots(genesisOf(fork), 8 * 40 + 3);
      const resumed = processSlots(reloaded(halfWay), 8 * 80);
      const state = processSlots(halfWay, 8 * 80);
      expect(toHex(state.root())).toBe(toHex(resumed.root()));
      expect(state.finalizedCheckpoint.epoch).toBe(0n);
      for (let index = 0; index < 32; index++) expect(state.balances.getExact(index)).toBeLessThan(32n * ETH);
      // The leak starts when the previous epoch is the fifth past finality, and adds 4 an epoch.
      if (fork !== "phase0") expect(state.inactivityScores.getExact(0)).toBe(4n * 74n);
      expect((state.historicalSummaries ?? state.historicalRoots).length).toBe(10);
    },
  );

  it("remembers nothing stale while balances fall, validators are ejected and forks pass", () => {
    let state = genesisOf("phase0", { forkEpochs: ONE_FORK_AN_EPOCH });
    for (let slot = 4; slot < 8 * 16; slot += 4) {
      if (slot < 8 * 10) state.balances.setExact(slot / 4, (slot % 12 === 0 ? 15n : 25n) * ETH);
      const fresh = processSlots(reloaded(state), slot);
      prepareCommittees(state);
      state = processSlots(state, slot);
      expect(derivedFrom(state), `slot ${slot}`).toEqual(derivedFrom(reloaded(fresh)));
    }
    expect(state.forkName).toBe("gloas");
    expect(shufflingAt(state, state.epoch).activeIndices.length).toBeLessThan(32);
  });

  it("cannot go backwards", () => {
    expect(() => processSlots(processSlots(genesisOf("fulu"), 2), 1)).toThrow(InvalidTransition);
  });
});

describe("a clone", () => {
  it("never changes its parent, through slashings, deposits, epochs and upgrades", () => {
    let parent = genesisOf("phase0", { forkEpochs: ONE_FORK_AN_EPOCH });
    for (let epoch = 0; epoch <= 8; epoch++) {
      const before = { bytes: toHex(parent.encode()), ...derivedFrom(parent) };
      const child = parent.clone();
      rulesOf(child).slashValidator(child, epoch);
      rulesOf(child).addValidator(child, {
        pubkey: KEYS[32].publicKey,
        withdrawalCredentials: new Uint8Array(32),
        amount: 32n * ETH,
      });
      const advanced = processSlots(child, child.slot + 17);
      expect(advanced.validators.isSlashed(epoch)).toBe(true);
      expect({ bytes: toHex(parent.encode()), ...derivedFrom(parent) }).toEqual(before);
      const expected = processSlots(reloaded(parent), parent.slot + 8);
      parent = processSlots(parent, parent.slot + 8);
      expect(toHex(parent.root())).toBe(toHex(expected.root()));
    }
  });
});

describe("two branches with different keys at one index", () => {
  it.each([
    [0, 1],
    [1, 0],
  ])("each find and verify their own, when branch %i signs before branch %i", async (...order) => {
    const caches = new SharedCaches();
    const parent = genesisOf("fulu");
    attachCaches(parent, caches);
    const owners = [
      [KEYS[32], KEYS[33]],
      [KEYS[33], KEYS[32]],
    ];
    const branches = owners.map((keys) => {
      const state = parent.clone();
      for (const { publicKey } of keys) {
        rulesOf(state).addValidator(state, {
          pubkey: publicKey,
          withdrawalCredentials: new Uint8Array(32),
          amount: ETH,
        });
      }
      return state;
    });
    const message = new Uint8Array(32);
    const sets = [...order, ...order].flatMap((branch) =>
      owners[branch].map((key) => validatorSignatureSet(branches[branch], 32, message, key.sign(message))),
    );
    expect(await inlineVerifier(caches.keyTable).verify(sets)).toEqual([
      true,
      false,
      true,
      false,
      true,
      false,
      true,
      false,
    ]);
    expect([...branches, parent].map((state) => findValidator(state, KEYS[32].publicKey))).toEqual([32, 33, undefined]);
  });
});
