import { readUint64, sha256 } from "@cresset/crypto";
import {
  SYNC_COMMITTEE_SUBNET_COUNT,
  TARGET_AGGREGATORS_PER_COMMITTEE,
  TARGET_AGGREGATORS_PER_SYNC_SUBCOMMITTEE,
} from "./constants.ts";
import type { Spec } from "./spec.ts";

function isSelected(selectionProof: Uint8Array, members: number, wanted: number): boolean {
  return readUint64(sha256(selectionProof)) % BigInt(Math.max(1, Math.floor(members / wanted))) === 0n;
}

export function isAggregator(committeeLength: number, selectionProof: Uint8Array): boolean {
  return isSelected(selectionProof, committeeLength, TARGET_AGGREGATORS_PER_COMMITTEE);
}

export function syncSubcommitteeSize(spec: Spec): number {
  return spec.preset.SYNC_COMMITTEE_SIZE / SYNC_COMMITTEE_SUBNET_COUNT;
}

export function isSyncCommitteeAggregator(spec: Spec, selectionProof: Uint8Array): boolean {
  return isSelected(selectionProof, syncSubcommitteeSize(spec), TARGET_AGGREGATORS_PER_SYNC_SUBCOMMITTEE);
}
