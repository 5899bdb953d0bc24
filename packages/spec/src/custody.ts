import { readUint64, sha256 } from "@cresset/crypto";
import { traitsOf } from "./fork-traits.ts";
import type { ForkName } from "./forks.ts";
import type { Spec } from "./spec.ts";

const NODE_ID_BYTES = 32;

/** The groups of columns that a node must keep, ascending. A larger count only adds to them. */
export function custodyGroups({ config }: Spec, nodeId: bigint, count: number): number[] {
  const total = config.NUMBER_OF_CUSTODY_GROUPS;
  if (!Number.isInteger(count) || count < 0 || count > total) {
    throw new RangeError(`${count} is no custody group count: the network has ${total} groups`);
  }
  if (count === total) return Array.from({ length: total }, (_, group) => group);
  const groups = new Set<number>();
  for (let id = nodeId; groups.size < count; id++) {
    // Little-endian, and the highest id wraps round to zero.
    const bytes = Uint8Array.from({ length: NODE_ID_BYTES }, (_, byte) => Number((id >> BigInt(8 * byte)) & 0xffn));
    groups.add(Number(readUint64(sha256(bytes)) % BigInt(total)));
  }
  return [...groups].sort((left, right) => left - right);
}

export function columnsOfCustodyGroup({ config, preset }: Spec, group: number): number[] {
  const total = config.NUMBER_OF_CUSTODY_GROUPS;
  if (!Number.isInteger(group) || group < 0 || group >= total) {
    throw new RangeError(`There is no custody group ${group}: the network has ${total}`);
  }
  return Array.from({ length: Math.floor(preset.NUMBER_OF_COLUMNS / total) }, (_, row) => row * total + group);
}

export function columnsOfGroups(spec: Spec, groups: readonly number[]): number[] {
  return groups.flatMap((group) => columnsOfCustodyGroup(spec, group)).sort((left, right) => left - right);
}

/** The groups that a node must see before it takes a block's data as available. Its custody is among them. */
export function sampledGroups(spec: Spec, nodeId: bigint, count: number): number[] {
  const { SAMPLES_PER_SLOT, NUMBER_OF_CUSTODY_GROUPS } = spec.config;
  return custodyGroups(spec, nodeId, Math.min(Math.max(SAMPLES_PER_SLOT, count), NUMBER_OF_CUSTODY_GROUPS));
}

/** How many groups a node must keep whose attached validators have this effective balance in all. */
export function validatorsCustodyRequirement({ config }: Spec, stake: bigint): number {
  const count = Number(stake / BigInt(config.BALANCE_PER_ADDITIONAL_CUSTODY_GROUP));
  return Math.min(Math.max(count, config.VALIDATOR_CUSTODY_REQUIREMENT), config.NUMBER_OF_CUSTODY_GROUPS);
}

export function subnetOfColumn({ config }: Spec, column: number | bigint): number {
  return Number(BigInt(column) % BigInt(config.DATA_COLUMN_SIDECAR_SUBNET_COUNT));
}

export function blobSubnetCount({ config }: Spec, fork: ForkName): number {
  return traitsOf(fork).blobSubnetCount(config);
}

export function subnetOfBlob(spec: Spec, fork: ForkName, index: number | bigint): number {
  return Number(BigInt(index) % BigInt(blobSubnetCount(spec, fork)));
}
