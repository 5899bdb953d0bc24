import { readUint64, sha256, toHex, uint64Bytes } from "@cresset/crypto";
import { syncSubcommitteeSize } from "./aggregators.ts";
import type { Spec } from "./spec.ts";

const NODE_ID_BITS = 256;

export function computeSubnetForAttestation(
  { preset, config }: Spec,
  committeesPerSlot: number,
  slot: number,
  committeeIndex: number,
): number {
  return (committeesPerSlot * (slot % preset.SLOTS_PER_EPOCH) + committeeIndex) % config.ATTESTATION_SUBNET_COUNT;
}

/** `seat` is a position in the whole sync committee. */
export function subnetOfSyncSeat(spec: Spec, seat: number): number {
  return Math.floor(seat / syncSubcommitteeSize(spec));
}

/** The attestation subnets that a node stays on. `nodeId` is discv5's, whose first byte is the most significant. */
export function computeSubscribedSubnets(spec: Spec, nodeId: Uint8Array, epoch: number): number[] {
  const { ATTESTATION_SUBNET_COUNT: count, EPOCHS_PER_SUBNET_SUBSCRIPTION: period, SUBNETS_PER_NODE } = spec.config;
  const id = BigInt(toHex(nodeId));
  const prefixBits = Math.ceil(Math.log2(count)) + spec.config.ATTESTATION_SUBNET_EXTRA_BITS;
  const prefix = Number(id >> BigInt(NODE_ID_BITS - prefixBits));
  const seed = sha256(uint64Bytes(Math.floor((epoch + Number(id % BigInt(period))) / period)));
  const first = shuffledIndex(spec, prefix, 2 ** prefixBits, seed);
  return Array.from({ length: SUBNETS_PER_NODE }, (_, index) => (first + index) % count);
}

/** Swap-or-not for a single index. */
function shuffledIndex({ preset }: Spec, start: number, count: number, seed: Uint8Array): number {
  let index = start;
  for (let round = 0; round < preset.SHUFFLE_ROUND_COUNT; round++) {
    const roundByte = Uint8Array.of(round);
    const pivot = Number(readUint64(sha256(seed, roundByte)) % BigInt(count));
    const flip = (pivot + count - index) % count;
    const position = Math.max(index, flip);
    const source = sha256(seed, roundByte, uint64Bytes(Math.floor(position / 256)).subarray(0, 4));
    if ((source[(position % 256) >> 3] >> (position % 8)) & 1) index = flip;
  }
  return index;
}
