import { existsSync } from "node:fs";
import { join } from "node:path";
import { type DatabaseOptions, networkNameIn } from "@cresset/node";
import { NETWORK_NAMES, type Network } from "@cresset/spec";
import type { ValuesOf } from "../../flags/flag.ts";
import { datadirOf, NETWORK_FLAGS, networkOf } from "../../flags/network-flags.ts";
import { NODE_FLAGS } from "../../flags/node-flags.ts";
import { createLogger } from "../../logs/logger.ts";

const { datadir, debugLevel, logFormat, executionEndpoint, executionJwt } = NODE_FLAGS;

export const DB_FLAGS = { ...NETWORK_FLAGS, datadir, debugLevel, logFormat } as const;
export const ENGINE_FLAGS = { executionEndpoint, executionJwt } as const;

type Values = ValuesOf<typeof DB_FLAGS>;

/** Unless the flags name one, it is the network that the folder holds, or mainnet for a folder that holds none. */
async function networkFor(values: Values): Promise<Network | undefined> {
  if (values.network !== undefined || values.testnetDir !== undefined || values.datadir === undefined) {
    return networkOf(values, "mainnet");
  }
  const ownFolder = join(values.datadir, "network");
  if (existsSync(join(ownFolder, "config.yaml"))) return networkOf({ ...values, testnetDir: ownFolder });
  const held = (await networkNameIn(values.datadir)) ?? "mainnet";
  const name = NETWORK_NAMES.find((each) => each === held);
  return name && networkOf(values, name);
}

/** Progress goes to standard error, so that the report can be piped. */
export async function databaseOptionsOf(values: Values): Promise<DatabaseOptions> {
  const network = await networkFor(values);
  const folder = values.datadir ?? datadirOf(values, networkOf(values, "mainnet"));
  return { network, datadir: folder, logger: createLogger(values, process.stderr) };
}
