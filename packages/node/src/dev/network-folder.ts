import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { interopSecretKey, toHex } from "@cresset/crypto";
import { executionGenesis, genesisFile, readAccounts } from "@cresset/execution";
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
  type Value,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { localGenesis } from "@cresset/state-transition";
import { MAX_STATE_BYTES, readSszFile, stateFromBytes } from "../ssz-files.ts";
import { StartError } from "../start/start-error.ts";
import type { EngineStart } from "./engine-start.ts";

/** What is left out takes its default in a new network, and stays as it was in one that exists. */
export interface DevChainOptions {
  readonly fork?: ForkName;
  readonly preset?: PresetName;
  readonly validators?: number;
  readonly slotMs?: number;
  readonly forkEpochs?: Partial<Record<ForkName, number>>;
  readonly blobLimits?: readonly { readonly epoch: number; readonly limit: number }[];
  /** A genesis file whose accounts the network takes, for a real execution client that is yet to be set up. */
  readonly executionGenesis?: string;
  /** For one that is running. */
  readonly engineStart?: EngineStart;
}

const GENESIS_FILE = "genesis.json";
/** The usual name for the hash of the first execution block. Only a network for a real client has it. */
const GENESIS_HASH_FILE = "deposit_contract_block_hash.txt";

/** Finality takes four epochs, which is 64 seconds with these. */
export const DEV_DEFAULTS = { fork: "fulu", preset: "minimal", validators: 64, slotMs: 2000 } as const;

/** Time for the node and its validators to start before the first slot. */
const GENESIS_DELAY_SECONDS = 3;
/** An execution client is set up only once its genesis file has been written. */
const ENGINE_SET_UP_SECONDS = 7;

function blobScheduleOf({ blobLimits = [] }: DevChainOptions): Record<string, string>[] {
  return blobLimits
    .toSorted((first, second) => first.epoch - second.epoch)
    .map(({ epoch, limit }) => ({ EPOCH: String(epoch), MAX_BLOBS_PER_BLOCK: String(limit) }));
}

export function specFor({ fork = DEV_DEFAULTS.fork, forkEpochs = {}, ...options }: DevChainOptions): Spec {
  let earlier = { name: fork, epoch: 0 };
  for (const name of FORK_NAMES) {
    const epoch = forkEpochs[name];
    if (epoch === undefined) continue;
    if (isForkFrom(fork, name)) throw new StartError(`--fork-epoch: ${name} is not after ${fork}, which is the --fork`);
    if (epoch < earlier.epoch) throw new StartError(`--fork-epoch: ${name} cannot come before ${earlier.name}`);
    earlier = { name, epoch };
  }
  const chainId = options.engineStart?.chainId;
  const values = {
    SLOT_DURATION_MS: String(options.slotMs ?? DEV_DEFAULTS.slotMs),
    MIN_GENESIS_ACTIVE_VALIDATOR_COUNT: "1",
    BLOB_SCHEDULE: blobScheduleOf(options),
    ...(chainId !== undefined && { DEPOSIT_CHAIN_ID: String(chainId), DEPOSIT_NETWORK_ID: String(chainId) }),
  };
  const spec = localSpec({ preset: options.preset ?? DEV_DEFAULTS.preset, fork, forkEpochs, values });
  const early = options.blobLimits?.find(({ epoch }) => epoch < spec.forks.fulu.epoch);
  if (early !== undefined) throw new StartError(`--blob-limit: epoch ${early.epoch} is before Fulu`);
  return spec;
}

interface ExecutionStart {
  readonly header: Value<"ExecutionPayloadHeader"> | undefined;
  readonly files: Readonly<Record<string, string>>;
}

function executionStartOf(spec: Spec, time: number, options: DevChainOptions): ExecutionStart {
  if (options.executionGenesis !== undefined) {
    const { header, text } = genesisFile(spec, time, readAccounts(options.executionGenesis));
    return { header, files: { [GENESIS_FILE]: text, [GENESIS_HASH_FILE]: `${toHex(header.blockHash)}\n` } };
  }
  const { header } = executionGenesis(spec, time);
  const block = options.engineStart?.block;
  if (header === undefined || block === undefined) return { header, files: {} };
  return { header: { ...header, ...block }, files: { [GENESIS_HASH_FILE]: `${toHex(block.blockHash)}\n` } };
}

/** The embedded engine executes nothing, so it cannot build blocks that a real client accepts. */
export function needsRealEngine(folder: string): boolean {
  return existsSync(join(folder, GENESIS_HASH_FILE));
}

/** Writes the folder that nodes take as `--testnet-dir`. `genesisTime`, in Unix seconds, is asked for after the slow part. */
export function createDevNetwork(folder: string, options: DevChainOptions, genesisTime: () => number): void {
  const spec = specFor(options);
  const length = options.validators ?? DEV_DEFAULTS.validators;
  const least = spec.preset.SLOTS_PER_EPOCH;
  if (length < least) throw new StartError(`--validators: this preset needs at least ${least}, one for each slot`);
  const pubkeys = Array.from({ length }, (_, index) => interopSecretKey(index).publicKey);
  const time = genesisTime();
  const { header, files } = executionStartOf(spec, time, options);
  const genesis = localGenesis(spec, { genesisTime: time, pubkeys, executionHeader: header });
  // Whoever waits for the folder finds it whole.
  const partial = `${folder}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  writeFileSync(join(partial, "config.yaml"), formatConfigFile(spec.configText), { flush: true });
  writeFileSync(join(partial, "genesis.ssz"), genesis.encode(), { flush: true });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(partial, name), text, { flush: true });
  renameSync(partial, folder);
}

function checkUnchanged(folder: string, spec: Spec, validators: number, options: DevChainOptions): void {
  if (options.executionGenesis !== undefined && !existsSync(join(folder, GENESIS_FILE))) {
    throw new FileError(
      folder,
      "this network was made without --execution-genesis. For a new one, use another --datadir",
    );
  }
  const limits = spec.config.BLOB_SCHEDULE.map(({ epoch, value }) => `${epoch}=${value}`);
  const wantedLimits = blobScheduleOf(options).map(
    ({ EPOCH, MAX_BLOBS_PER_BLOCK }) => `${EPOCH}=${MAX_BLOBS_PER_BLOCK}`,
  );
  const settings = [
    ["--blob-limit", wantedLimits.join() || undefined, limits.join() || "none"],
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
  const delay = GENESIS_DELAY_SECONDS + (options.executionGenesis === undefined ? 0 : ENGINE_SET_UP_SECONDS);
  if (!existsSync(folder)) createDevNetwork(folder, options, () => Math.ceil(clock.now() / 1000) + delay);
  const { network, genesis } = readDevNetwork(folder);
  if (!isLocalSpec(network.spec)) throw new FileError(folder, "this network was not made by cresset dev");
  checkUnchanged(folder, network.spec, genesis.validators.length, options);
  return { network, genesis };
}
