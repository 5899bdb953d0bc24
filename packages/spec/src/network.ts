import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { bytesEqual, fromHex, packageFile } from "@cresset/crypto";
import { type ConfigLayer, readConfigFile, readYamlFile } from "./config/config-file.ts";
import { builtInConfig } from "./config/resolve-config.ts";
import { CONFIG_SCHEMA } from "./config/schema.ts";
import { describeError } from "./errors.ts";
import { isForkName } from "./forks.ts";
import { Spec } from "./spec.ts";
import { FileError, readTextFile } from "./text-file.ts";
import { UINT64_MAX } from "./uint64.ts";

export const NETWORK_NAMES = ["mainnet", "sepolia", "hoodi", "holesky", "gnosis", "chiado"] as const;
export type NetworkName = (typeof NETWORK_NAMES)[number];

/** What is known of a chain before any of its states has been read. */
export interface Network {
  readonly name: string;
  readonly spec: Spec;
  readonly genesisTime?: number;
  readonly genesisValidatorsRoot?: Uint8Array;
  readonly genesisStateRoot?: Uint8Array;
  readonly genesisStatePath?: string;
  readonly bootNodes: readonly string[];
  /** What the operator should hear about the configuration. None of it stops the node. */
  readonly warnings: readonly string[];
}

interface Identity {
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: string;
  readonly genesisStateRoot: string;
  readonly bootNodes: string[];
}

/** The names that published network folders use. */
const BOOT_NODE_FILES = ["bootstrap_nodes.yaml", "boot_enr.yaml", "bootnodes.yaml", "bootstrap_nodes.txt"];
/** Changing one of these makes another chain, which is what `--testnet-dir` is for. */
const IDENTITY_KEYS = ["PRESET_BASE", "GENESIS_FORK_VERSION"];

function identityOf(name: NetworkName): Identity {
  return JSON.parse(readFileSync(packageFile(`configs/networks/${name}/identity.json`), "utf8"));
}

/** The public network that a chain belongs to, whatever its configuration calls it. */
export function publicNetworkOf(genesisValidatorsRoot: Uint8Array): NetworkName | undefined {
  return NETWORK_NAMES.find((name) =>
    bytesEqual(fromHex(identityOf(name).genesisValidatorsRoot), genesisValidatorsRoot),
  );
}

function unknownForkWarnings(spec: Spec): string[] {
  return Object.entries(spec.configText).flatMap(([key, epoch]) => {
    const fork = /^(.+)_FORK_EPOCH$/.exec(key)?.[1].toLowerCase();
    if (fork === undefined || isForkName(fork) || epoch === UINT64_MAX.toString()) return [];
    return [`${key} schedules a fork that this release does not know, at epoch ${epoch}: upgrade before then`];
  });
}

function withOverrides(base: ConfigLayer, overridesPath: string | undefined): Pick<Network, "spec" | "warnings"> {
  const original = new Spec(base);
  if (overridesPath === undefined) return { spec: original, warnings: unknownForkWarnings(original) };

  const overrides = readConfigFile(overridesPath);
  const spec = new Spec(base, overrides);
  for (const key of IDENTITY_KEYS.filter((each) => spec.configText[each] !== original.configText[each])) {
    const change = `${key} is ${spec.configText[key]}, but this network's is ${original.configText[key]}`;
    throw new FileError(overridesPath, `${change}. For another network, use --testnet-dir`);
  }
  const unread = Object.keys(overrides.values).filter(
    (key) => !(key in CONFIG_SCHEMA || key in spec.preset || key === "SECONDS_PER_SLOT"),
  );
  const warnings = unread.length > 0 ? [`${overridesPath}: this release does not read ${unread.join(", ")}`] : [];
  return { spec, warnings: [...warnings, ...unknownForkWarnings(spec)] };
}

/** A built-in network, with the values in the file `overridesPath` laid over ours. */
export function builtInNetwork(name: NetworkName, overridesPath?: string): Network {
  const identity = identityOf(name);
  return {
    name,
    ...withOverrides(builtInConfig(name), overridesPath),
    genesisTime: identity.genesisTime,
    genesisValidatorsRoot: fromHex(identity.genesisValidatorsRoot),
    genesisStateRoot: fromHex(identity.genesisStateRoot),
    bootNodes: identity.bootNodes,
  };
}

function readBootNodes(path: string): string[] {
  const entries = path.endsWith(".txt")
    ? readTextFile(path)
        .replace(/#.*/g, "")
        .split(/[\s,"']+/)
    : (readYamlFile(path) ?? []);
  if (!Array.isArray(entries) || entries.some((entry) => typeof entry !== "string")) {
    throw new FileError(path, "expected a list of node records");
  }
  return entries.map((entry: string) => entry.trim()).filter((entry) => entry !== "" && entry !== "-");
}

function readRootFile(path: string): Uint8Array {
  const text = readTextFile(path).replace(/^[\s"']+|[\s"']+$/g, "");
  try {
    return fromHex(text, 32);
  } catch (error) {
    throw new FileError(path, describeError(error));
  }
}

/** A network from a folder as devnets publish them. Only `config.yaml` must be there. */
export function networkFromFolder(folder: string, overridesPath?: string): Network {
  const existing = (names: readonly string[]): string[] => names.map((name) => join(folder, name)).filter(existsSync);
  const { spec, warnings } = withOverrides(readConfigFile(join(folder, "config.yaml")), overridesPath);
  return {
    name: spec.config.CONFIG_NAME,
    spec,
    warnings,
    genesisValidatorsRoot: existing(["genesis_validators_root.txt"]).map(readRootFile).at(0),
    genesisStatePath: existing(["genesis.ssz", "genesis.ssz_snappy"]).at(0),
    bootNodes: [...new Set(existing(BOOT_NODE_FILES).flatMap(readBootNodes))],
  };
}
