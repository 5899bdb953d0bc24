// Replays one chain of mainnet's size with Cresset and with the baseline, in turn, and prints the ratios.
// Arguments go to the chain's generator, such as `--validators 230000 --active 100000` or `--seed 2`.
import { BASELINE, chainFolder, replay, report } from "./bench-chain.ts";

const FIGURES = [
  "load_ms",
  "pubkeys_ms",
  "epoch_ms",
  "block_ms",
  "signatures_ms",
  "replay_ms",
  "peak_rss_mib",
] as const;

function printRow(cells: readonly (string | number | null)[]): void {
  console.log(
    cells.map((cell, column) => (column === 0 ? String(cell).padEnd(14) : String(cell ?? "-").padStart(10))).join(""),
  );
}

const chain = chainFolder(process.argv.slice(2));
console.log("Replaying with Cresset");
const ours = replay(chain);
console.log("Replaying with Lodestar\n");
const theirs = report("bash", [BASELINE, "replay-lodestar", chain]);

printRow(["", "Cresset", "Lodestar", "ratio"]);
for (const figure of FIGURES) {
  const [own, other] = [ours[figure], theirs[figure]];
  printRow([figure, own, other, own && other ? `${(other / own).toFixed(1)}x` : null]);
}
if (ours.state_root === theirs.state_root && ours.blocks === theirs.blocks) {
  console.log(`\nAfter ${ours.blocks} blocks, both have the root ${ours.state_root}`);
} else {
  console.error(
    `\nThe results differ: ${ours.state_root} after ${ours.blocks} blocks, and ${theirs.state_root} after ${theirs.blocks}`,
  );
  process.exitCode = 1;
}
