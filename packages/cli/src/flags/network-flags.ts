import { homedir } from "node:os";
import { join } from "node:path";
import { builtInNetwork, NETWORK_NAMES, type Network, type NetworkName, networkFromFolder } from "@cresset/spec";
import { inGroup, single, UsageError, type ValuesOf } from "./flag.ts";
import { oneOf, path } from "./parsers.ts";

export const NETWORK_FLAGS = inGroup("Network", {
  network: single("NAME", oneOf(NETWORK_NAMES), `A built-in network: ${NETWORK_NAMES.join(", ")}`),
  testnetDir: single("DIR", path, "A network's folder, with config.yaml and perhaps genesis.ssz"),
  networkConfig: single("FILE", path, "Newer configuration values, to lay over the network's"),
});

export function networkOf(values: ValuesOf<typeof NETWORK_FLAGS>, fallback?: NetworkName): Network {
  const { network, testnetDir, networkConfig } = values;
  if (network !== undefined && testnetDir !== undefined)
    throw new UsageError("Give --network or --testnet-dir, not both");
  if (testnetDir !== undefined) return networkFromFolder(testnetDir, networkConfig);
  const name = network ?? fallback;
  if (name === undefined) throw new UsageError("Give --network or --testnet-dir");
  return builtInNetwork(name, networkConfig);
}

/** A network folder's own name for itself is text from outside, and may be a built-in network's too. */
export function datadirOf(values: { datadir?: string; testnetDir?: string }, { name }: Network): string {
  const folder = values.testnetDir === undefined ? name : `custom-${name.replace(/[^\w-]/g, "_")}`;
  return values.datadir ?? join(homedir(), ".cresset", folder);
}
