import { isForkName } from "@cresset/spec";
import { finality, fork, random, sanity, transition } from "./runners/blocks.ts";
import { bls } from "./runners/bls.ts";
import { differential } from "./runners/differential.ts";
import { epochProcessing } from "./runners/epoch-processing.ts";
import { fastConfirmation, forkChoice, sync } from "./runners/fork-choice.ts";
import { genesis } from "./runners/genesis.ts";
import { lightClient } from "./runners/light-client.ts";
import { networking } from "./runners/networking.ts";
import { operations } from "./runners/operations.ts";
import { rewards } from "./runners/rewards.ts";
import { shuffling } from "./runners/shuffling.ts";
import { merkleProof, sszStatic } from "./runners/ssz.ts";
import { type CasePath, type Runner, Skipped, VectorCase } from "./vector-case.ts";

export type Outcome = { readonly kind: "passed" } | { readonly kind: "failed" | "skipped"; readonly reason: string };

const RUNNERS: Readonly<Record<string, Runner>> = {
  bls,
  differential,
  epoch_processing: epochProcessing,
  fast_confirmation: fastConfirmation,
  finality,
  fork,
  fork_choice: forkChoice,
  genesis,
  light_client: lightClient,
  merkle_proof: merkleProof,
  networking,
  operations,
  random,
  rewards,
  sanity,
  shuffling,
  ssz_static: sszStatic,
  sync,
  transition,
};

const PRESET_FOLDERS = ["general", "minimal", "mainnet"];
/** Heze, and the features that the specification tries out on top of the latest fork. */
const LATER_FORK = /^(heze|eip\d+)$/;

async function runOrThrow(path: CasePath): Promise<void> {
  if (LATER_FORK.test(path.fork)) throw new Skipped(`${path.fork}: it comes after Gloas`);
  if (!PRESET_FOLDERS.includes(path.preset)) throw new Error(`unknown preset ${path.preset}`);
  if (!isForkName(path.fork)) throw new Error(`unknown fork ${path.fork}`);
  if (!Object.hasOwn(RUNNERS, path.runner)) throw new Error(`unknown runner ${path.runner}`);
  const handler = RUNNERS[path.runner](path.handler);
  if (handler === undefined) throw new Error(`unknown handler ${path.runner}/${path.handler}`);
  await handler(new VectorCase(path, path.fork));
}

export async function runCase(path: CasePath): Promise<Outcome> {
  try {
    await runOrThrow(path);
    return { kind: "passed" };
  } catch (error) {
    if (error instanceof Skipped) return { kind: "skipped", reason: error.message };
    return { kind: "failed", reason: (error instanceof Error && error.stack) || String(error) };
  }
}
