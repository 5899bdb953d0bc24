import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { interopSecretKey } from "@cresset/crypto";
import { executionGenesis } from "@cresset/execution";
import {
  type Clock,
  FileError,
  FORK_NAMES,
  type ForkName,
  formatConfigFile,
  isForkFrom,
  isLocalSpec,
  localSpec,
  type Network,
  networkFromFolder,
  type PresetName,
  type Spec,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { localGenesis } from "@cresset/state-transition";
import { MAX_STATE_BYTES, readSszFile, stateFromBytes } from "../ssz-files.ts";
import { StartError } from "../start/start-error.ts";

/** What is left out takes its default in a new network, and stays as it was in one that exists. */
export interface DevChainOptions {
  readonly fork?: ForkName;
  readonly preset?: PresetName;
  readonly validators?: number;
  readonly slotMs?: number;
  readonly forkEpochs?: Partial<Record<ForkName, number>>;
}

/** Finality takes four epochs, which is 64 seconds with these. */
export const DEV_DEFAULTS = { fork: "fulu", preset: "minimal", validators: 64, slotMs: 2000 } as const;

/** Time for the node and its validators to start before the first slot. */
const GENESIS_DELAY_SECONDS = 3;

function specFor({ fork = DEV_DEFAULTS.fork, forkEpochs = {}, ...options }: DevChainOptions): Spec {
  let earlier = { name: fork, epoch: 0 };
  for (const name of FORK_NAMES) {
    const epoch = forkEpochs[name];
    if (epoch === undefined) continue;
    if (isForkFrom(fork, name)) throw new StartError(`--fork-epoch: ${name} is not after ${fork}, which is the --fork`);
    if (epoch < earlier.epoch) throw new StartError(`--fork-epoch: ${name} cannot come before ${earlier.name}`);
    earlier = { name, epoch };
  }
  const values = {
    SLOT_DURATION_MS: String(options.slotMs ?? DEV_DEFAULTS.slotMs),
    MIN_GENESIS_ACTIVE_VALIDATOR_COUNT: "1",
  };
  return localSpec({ preset: options.preset ?? DEV_DEFAULTS.preset, fork, forkEpochs, values });
}

/** Writes the folder that nodes take as `--testnet-dir`. `genesisTime`, in Unix seconds, is asked for after the slow part. */
export function createDevNetwork(folder: string, options: DevChainOptions, genesisTime: () => number): void {
  const spec = specFor(options);
  const length = options.validators ?? DEV_DEFAULTS.validators;
  const least = spec.preset.SLOTS_PER_EPOCH;
  if (length < least) throw new StartError(`--validators: this preset needs at least ${least}, one for each slot`);
  const pubkeys = Array.from({ length }, (_, index) => interopSecretKey(index).publicKey);
  const time = genesisTime();
  const genesis = localGenesis(spec, {
    genesisTime: time,
    pubkeys,
    executionHeader: executionGenesis(spec, time).header,
  });
  // Whoever waits for the folder finds it whole.
  const partial = `${folder}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  writeFileSync(join(partial, "config.yaml"), formatConfigFile(spec.configText), { flush: true });
  writeFileSync(join(partial, "genesis.ssz"), genesis.encode(), { flush: true });
  renameSync(partial, folder);
}

function checkUnchanged(folder: string, spec: Spec, validators: number, options: DevChainOptions): void {
  const settings = [
    ["--fork", options.fork, spec.forkAtEpoch(0)],
    ["--preset", options.preset, spec.config.PRESET_BASE],
    ["--validators", options.validators, validators],
    ["--slot-ms", options.slotMs, spec.config.SLOT_DURATION_MS],
    ...FORK_NAMES.map((name) => [`--fork-epoch ${name}`, options.forkEpochs?.[name], spec.forks[name].epoch]),
  ];
  for (const [flag, wanted, actual] of settings) {
    if (wanted === undefined || wanted === actual) continue;
    throw new FileError(
      folder,
      `this network was made with another ${flag} (${actual}). For a new one, use another --datadir`,
    );
  }
}

export interface DevNetwork {
  readonly network: Network;
  readonly genesis: BeaconState;
}

export function readDevNetwork(folder: string): DevNetwork {
  const network = networkFromFolder(folder);
  const path = network.genesisStatePath ?? join(folder, "genesis.ssz");
  return { network, genesis: stateFromBytes(network, path, readSszFile(path, MAX_STATE_BYTES)) };
}

/** Makes the network in `folder`, or takes up the one that is there. */
export function openDevNetwork(folder: string, options: DevChainOptions, clock: Clock): DevNetwork {
  if (!existsSync(folder))
    createDevNetwork(folder, options, () => Math.ceil(clock.now() / 1000) + GENESIS_DELAY_SECONDS);
  const { network, genesis } = readDevNetwork(folder);
  if (!isLocalSpec(network.spec)) throw new FileError(folder, "this network was not made by cresset dev");
  checkUnchanged(folder, network.spec, genesis.validators.length, options);
  return { network, genesis };
}
