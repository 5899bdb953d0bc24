// The flags that `validator` and `keys` share.
import type { Network } from "@cresset/spec";
import { inGroup, repeated, single, toggle, UsageError, type ValuesOf } from "./flag.ts";
import { datadirOf, NETWORK_FLAGS, networkOf } from "./network-flags.ts";
import { httpUrl, path } from "./parsers.ts";

const DEFAULT_NODE = "http://127.0.0.1:5052";

export const PLACE_FLAGS = {
  ...NETWORK_FLAGS,
  ...inGroup("Keys", {
    datadir: single("DIR", path, "Where slashing protection and imported keys are kept (default: ~/.cresset/NETWORK)"),
  }),
} as const;

export const SOURCE_FLAGS = inGroup("Keys", {
  validatorsDir: single("DIR", path, "A folder of keystores, as the deposit tool or another client left it"),
  secretsDir: single("DIR", path, "Their passwords, one file for each key"),
  passwordFile: single("FILE", path, "The password of keystores that have none of their own"),
});

export const BEACON_NODES = repeated("URL", httpUrl, `Beacon nodes, the preferred first (default: ${DEFAULT_NODE})`);
export const INIT_SLASHING_PROTECTION = toggle("Make the slashing protection database if it is missing");

export interface Place {
  readonly network: Network;
  readonly datadir: string;
  /** The flags that name both, as a shell takes them. */
  readonly placeFlags: string;
}

function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function placeOf(values: ValuesOf<typeof PLACE_FLAGS>): Place {
  const network = networkOf(values, "mainnet");
  const datadir = datadirOf(values, network);
  const chain =
    values.testnetDir === undefined ? `--network ${network.name}` : `--testnet-dir ${quoted(values.testnetDir)}`;
  return { network, datadir, placeFlags: `${chain} --datadir ${quoted(datadir)}` };
}

export function beaconNodesOf(urls: readonly URL[] = []): readonly URL[] {
  const places = urls.map(
    ({ origin, pathname }) => origin.replace("//localhost", "//127.0.0.1") + pathname.replace(/\/+$/, ""),
  );
  const twice = urls.find((_, at) => places.indexOf(places[at]) !== at);
  // It would count twice towards a quorum.
  if (twice !== undefined) throw new UsageError(`--beacon-nodes names ${twice.origin} twice`);
  return urls.length > 0 ? urls : [new URL(DEFAULT_NODE)];
}
