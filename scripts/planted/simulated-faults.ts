// One for each of the simulator's properties, to show that it can fail. The seeds are some that have the mishap for it.
import type { Fault } from "./faults.ts";

export const SIMULATED_FAULTS: readonly Fault[] = [
  {
    name: "a quarter of the stake finalizes at once",
    file: "state-transition/src/phase0/justification.ts",
    from: "if (stake * 3n < total * 2n) continue;",
    to: `if (stake * 4n < total) continue;
      state.finalizedCheckpoint = { epoch: BigInt(epoch - age), root: blockRootAtEpoch(state, epoch - age) };`,
    caughtBy: { simulator: ", against 0x", seeds: "24..26" },
  },
  {
    name: "slashing protection forgets",
    file: "validator/src/protection/slashing-protection.ts",
    from: "objectionTo(message, this.history.get(key) ?? NO_MARKS)",
    to: "objectionTo(message, NO_MARKS)",
    caughtBy: { simulator: "signed a slashable", seeds: "14..19" },
  },
  {
    name: "no block needs its data",
    file: "chain/src/availability/availability.ts",
    from: "if (commitments.length === 0 || !isWithinRetention(clock, slot)) return [];",
    to: "if (commitments.length >= 0 || !isWithinRetention(clock, slot)) return [];",
    caughtBy: { simulator: "which is unavailable", seeds: "3..6" },
  },
  {
    name: "any state root will do",
    file: "chain/src/verification/block-verifier.ts",
    from: "!bytesEqual(stateRoot, message.stateRoot)",
    to: "!bytesEqual(stateRoot, stateRoot)",
    caughtBy: { simulator: "which is invalid", seeds: "4..6" },
  },
  {
    name: "the engine's refusal counts as its approval",
    file: "chain/src/verification/payload-judge.ts",
    from: "const cause = answer.validationError;",
    to: 'const cause = answer.validationError; if (cause) return accept("valid");',
    caughtBy: { simulator: "refused by its engine", seeds: "12..13" },
  },
  {
    name: "only all of the stake and more justifies",
    file: "state-transition/src/phase0/justification.ts",
    from: "stake * 3n < total * 2n",
    to: "stake <= total",
    caughtBy: { simulator: "has finalized only", seeds: "9..9" },
  },
  {
    name: "parentless blocks wait without limit",
    file: "chain/src/import/waiting-room.ts",
    from: "this.entries.size <= MAX_ENTRIES && ",
    to: "",
    caughtBy: { simulator: "over its bound", seeds: "14..15" },
  },
  {
    name: "the pools keep every slot",
    file: "chain/src/pools/by-period.ts",
    from: "if (period < first) this.items.delete(period)",
    to: "if (period < first - 1e9) this.items.delete(period)",
    caughtBy: { simulator: "ByPeriod.items", seeds: "50..50" },
  },
];
