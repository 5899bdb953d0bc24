// What has brought other clients down, at mainnet's size. Name the cases to run; each gets a process of its own.
import { spawnSync } from "node:child_process";
import { chainFolder } from "./bench-chain.ts";
import { gloasDeposits } from "./incidents/gloas-deposits.ts";
import { withoutFinality } from "./incidents/no-finality.ts";
import { staleVotes } from "./incidents/stale-votes.ts";

const CASES: Readonly<Record<string, () => Promise<void>>> = {
  "stale-votes": () => staleVotes(chainFolder([])),
  "gloas-deposits": () => gloasDeposits(chainFolder([])),
  "no-finality": () => withoutFinality(chainFolder([]), 20),
  "long-no-finality": () => withoutFinality(chainFolder(["--validators", "23000", "--active", "10000"]), 1000),
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES);
if (!names.every((name) => name in CASES)) throw new Error(`The cases are ${Object.keys(CASES).join(", ")}`);
if (names.length === 1) {
  console.log(names[0]);
  await CASES[names[0]]();
} else {
  const failures = names.filter(
    (name) => spawnSync(process.execPath, [process.argv[1], name], { stdio: "inherit" }).status !== 0,
  );
  process.exitCode = Math.min(1, failures.length);
}
