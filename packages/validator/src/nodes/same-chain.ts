// Only what changes a signature today makes a node one of another chain. Any other constant may differ or be missing.
import type { BeaconClient } from "@cresset/api";
import { bytesEqual, toHex } from "@cresset/crypto";
import { FORK_NAMES, publicNetworkOf, type Spec, widen } from "@cresset/spec";

export type Genesis = Awaited<ReturnType<BeaconClient["getGenesis"]>>["data"];

export function genesisDifference(ours: Partial<Genesis>, theirs: Genesis): string | undefined {
  const { genesisValidatorsRoot: root, genesisForkVersion: version, genesisTime: time } = theirs;
  if (!bytesEqual(ours.genesisValidatorsRoot ?? root, root)) {
    return `it follows ${publicNetworkOf(root) ?? "another chain"}, with the genesis validators root ${toHex(root)}`;
  }
  if (!bytesEqual(ours.genesisForkVersion ?? version, version)) return `its genesis fork version is ${toHex(version)}`;
  return (ours.genesisTime ?? time) === time ? undefined : `its genesis time is ${time}, not ${ours.genesisTime}`;
}

export interface ForkDifference {
  /** From which on the two sign differently. */
  readonly epoch: number;
  readonly text: string;
}

/** The earliest difference between our forks and those among a node's constants. */
export function forkDifference(spec: Spec, values: Readonly<Record<string, unknown>>): ForkDifference | undefined {
  const differences = FORK_NAMES.flatMap((name): ForkDifference[] => {
    const ours = spec.forks[name];
    const [epoch, version] = ["EPOCH", "VERSION"].map((part) => String(values[`${name.toUpperCase()}_FORK_${part}`]));
    const isNever = (value: number): boolean => value > Number.MAX_SAFE_INTEGER;
    if (/^\d+$/.test(epoch) && Number(epoch) !== ours.epoch && !(isNever(Number(epoch)) && isNever(ours.epoch))) {
      const text = `it has ${name} at epoch ${epoch.slice(0, 20)}, and we at ${widen(ours.epoch)}`;
      return [{ epoch: Math.min(Number(epoch), ours.epoch), text }];
    }
    const isOther = /^0x[0-9a-f]{8}$/i.test(version) && version.toLowerCase() !== toHex(ours.version);
    if (!isOther || isNever(ours.epoch)) return [];
    return [{ epoch: ours.epoch, text: `its ${name} has version ${version}, and ours ${toHex(ours.version)}` }];
  });
  return differences.sort((left, right) => left.epoch - right.epoch).at(0);
}
