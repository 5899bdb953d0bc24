import { readUint64, sha256 } from "@cresset/crypto";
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
