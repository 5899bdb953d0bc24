import { bytesEqual, toHex } from "@cresset/crypto";
import { builtInConfig, forkKeys } from "./config/resolve-config.ts";
import type { ConfigText } from "./config/schema.ts";
import { FORK_NAMES, type ForkName, isForkFrom } from "./forks.ts";
import type { PresetName } from "./preset.ts";
import { Spec } from "./spec.ts";
import { UINT64_MAX } from "./uint64.ts";

export interface LocalSpecOptions {
  readonly preset: PresetName;
  /** The fork at genesis. */
  readonly fork: ForkName;
  /** Epochs of later forks. A fork that is left out before a scheduled one starts together with it. */
  readonly forkEpochs?: Partial<Record<ForkName, number>>;
  /** Further configuration values. */
  readonly values?: Readonly<Record<string, ConfigText>>;
}

function localVersion(fork: ForkName): Uint8Array {
  return Uint8Array.of(0x10 * (FORK_NAMES.indexOf(fork) + 1), 0x00, 0xc2, 0xe5);
}

/** Whether a configuration stems from `localSpec`. */
export function isLocalSpec({ config }: Spec): boolean {
  return bytesEqual(config.GENESIS_FORK_VERSION, localVersion("phase0"));
}

/** The configuration of a private network. Its fork versions are no public network's, so no signature carries over. */
export function localSpec({ preset, fork, forkEpochs = {}, values = {} }: LocalSpecOptions): Spec {
  const forks: Record<string, string> = {};
  let followingEpoch: number | bigint = UINT64_MAX;
  for (const name of FORK_NAMES.toReversed()) {
    const keys = forkKeys(name);
    followingEpoch = isForkFrom(fork, name) ? 0 : (forkEpochs[name] ?? followingEpoch);
    forks[keys.version] = toHex(localVersion(name));
    if (keys.epoch !== undefined) forks[keys.epoch] = followingEpoch.toString();
  }
  const identity = {
    CONFIG_NAME: "dev",
    TERMINAL_TOTAL_DIFFICULTY: "0",
    DEPOSIT_CHAIN_ID: "1337",
    DEPOSIT_NETWORK_ID: "1337",
    DEPOSIT_CONTRACT_ADDRESS: `0x${"42".repeat(20)}`,
    BLOB_SCHEDULE: [],
  };
  const source = "the local network's configuration";
  return new Spec(builtInConfig(preset), { source, values: { ...identity, ...forks, ...values } });
}
