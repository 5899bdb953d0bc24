// How the transition's cost grows with the registry, and what the upgrade to Gloas adds to it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "@cresset/crypto";
import { networkFromFolder } from "@cresset/spec";
import { type BeaconState, decodeState, isStateFrom } from "@cresset/state";
import {
  prepareCommittees,
  processSlots,
  shufflingAt,
  syncCommitteeIndices,
  upgradeState,
} from "@cresset/state-transition";
import { chainFolder, replay } from "./bench-chain.ts";

const MOST_FOR_GLOAS = 1.25;
/** For ten times the validators. The small registry fits the processor's cache, and the large one does not. */
const MOST_GROWTH = 12.5;
const RUNS = 15;

function timeOf(work: () => unknown): number {
  const start = performance.now();
  work();
  return performance.now() - start;
}

/** Each run has another RANDAO mix, so that it needs a shuffling of its own. */
function epochTime(start: BeaconState, run: number): number {
  const state = start.clone();
  state.randaoMixes.set(state.epoch % state.randaoMixes.length, sha256(Buffer.from(`${state.forkName} ${run}`)));
  return timeOf(() => {
    processSlots(state, state.slot + 1).root();
    prepareCommittees(state);
  });
}

/** After what a block writes: a slot's flags and the sync committee's balances. */
function rootTime(start: BeaconState, run: number): number {
  const state = start.clone();
  if (!isStateFrom(state, "altair")) throw new Error("The chain is one of Fulu");
  for (const index of shufflingAt(state, state.epoch).attestersOf(run)) state.currentEpochParticipation.set(index, 3);
  for (const index of syncCommitteeIndices(state, state.currentSyncCommittee))
    state.balances.set(index, state.balances.get(index) + 1);
  return timeOf(() => state.root());
}

function printRow(name: string, first: number, second: number, most: number): void {
  const cells = [first.toFixed(1), second.toFixed(1), (second / first).toFixed(2)].map((cell) => cell.padStart(12));
  console.log(`${name.padEnd(14)}${cells.join("")}${second / first > most ? `   above ${most}` : ""}`);
  if (second / first > most) process.exitCode = 1;
}

const [small, large] = [chainFolder(["--validators", "230000", "--active", "100000"]), chainFolder([])];
const reports = [replay(small), replay(large)];
console.log(`${"".padEnd(14)}${["230,000", "2,300,000", "ratio"].map((cell) => cell.padStart(12)).join("")}`);
for (const key of ["load_ms", "pubkeys_ms", "epoch_ms", "block_ms", "replay_ms", "peak_rss_mib"] as const) {
  printRow(key, reports[0][key] ?? 0, reports[1][key] ?? 0, MOST_GROWTH);
}

const { spec } = networkFromFolder(large);
const anchor = decodeState(spec, readFileSync(join(large, "anchor_state.ssz")));
// An epoch on, each state's caches are those of a running node.
const states = [anchor.clone(), upgradeState(anchor, "gloas")].map((state) =>
  processSlots(state, spec.startSlot(state.epoch + 2) - 1),
);
for (const state of states) {
  prepareCommittees(state);
  state.root();
}
console.log(`\n${"".padEnd(14)}${["Fulu", "Gloas", "ratio"].map((cell) => cell.padStart(12)).join("")}`);
for (const [name, measure] of Object.entries({ "an epoch, ms": epochTime, "a root, ms": rootTime })) {
  const times = Array.from({ length: RUNS }, (_, run) => states.map((state) => measure(state, run)));
  const [fulu, gloas] = [0, 1].map(
    (side) => times.map((pair) => pair[side]).sort((left, right) => left - right)[RUNS >> 1],
  );
  printRow(name, fulu, gloas, MOST_FOR_GLOAS);
}
