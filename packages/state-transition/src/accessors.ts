import { bytesEqual, isAllZero, sha256, uint64Bytes } from "@cresset/crypto";
import { computeDomain, DOMAIN_TYPES, type DomainName, narrow, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { check } from "./errors.ts";

export function previousEpoch(state: BeaconState): number {
  return Math.max(0, state.epoch - 1);
}

export function activationExitEpoch(state: BeaconState): number {
  return state.epoch + 1 + state.spec.preset.MAX_SEED_LOOKAHEAD;
}

export function blockRootAtSlot(state: BeaconState, slot: number): Uint8Array {
  const { length } = state.blockRoots;
  check(slot < state.slot && state.slot <= slot + length, "block_root_is_recent", () => `slot ${slot}`);
  return state.blockRoots.get(slot % length);
}

export function blockRootAtEpoch(state: BeaconState, epoch: number): Uint8Array {
  return blockRootAtSlot(state, state.spec.startSlot(epoch));
}

/** The header of the state's latest block, with the state root that the next slot would fill in. */
export function latestBlockHeader(state: BeaconState): Value<"BeaconBlockHeader"> {
  const header = state.latestBlockHeader;
  return isAllZero(header.stateRoot) ? { ...header, stateRoot: state.root() } : header;
}

export function latestBlockRoot(state: BeaconState): Uint8Array {
  return state.spec.types.phase0.BeaconBlockHeader.hashTreeRoot(latestBlockHeader(state));
}

export function randaoMix(state: BeaconState, epoch: number): Uint8Array {
  return state.randaoMixes.get(epoch % state.randaoMixes.length);
}

export function seedOf(state: BeaconState, epoch: number, domain: DomainName): Uint8Array {
  const mix = randaoMix(state, epoch + state.randaoMixes.length - state.spec.preset.MIN_SEED_LOOKAHEAD - 1);
  return sha256(DOMAIN_TYPES[domain], uint64Bytes(epoch), mix);
}

export function domainOf(state: BeaconState, name: DomainName, epoch: number | bigint = state.epoch): Uint8Array {
  const version = epoch < state.fork.epoch ? state.fork.previousVersion : state.fork.currentVersion;
  return computeDomain(name, version, state.genesisValidatorsRoot);
}

/** Narrows an index that a message names, which must be in the registry. */
export function validatorIndex(state: BeaconState, index: bigint): number {
  check(index < state.validators.length, "validator_exists", () => `index ${index}`);
  return Number(index);
}

export function isActiveValidator({ validators }: BeaconState, index: number, epoch: number): boolean {
  return validators.activationEpoch.get(index) <= epoch && epoch < validators.exitEpoch.get(index);
}

export function isSlashableValidator({ validators, epoch }: BeaconState, index: number): boolean {
  const isBonded = validators.activationEpoch.get(index) <= epoch && epoch < validators.withdrawableEpoch.get(index);
  return isBonded && !validators.isSlashed(index);
}

export function finalityDelay(state: BeaconState): number {
  const delay = previousEpoch(state) - narrow(state.finalizedCheckpoint.epoch);
  check(delay >= 0, "arithmetic_fits_uint64");
  return delay;
}

export function isInInactivityLeak(state: BeaconState): boolean {
  return finalityDelay(state) > state.spec.preset.MIN_EPOCHS_TO_INACTIVITY_PENALTY;
}

export function checkpointsEqual(left: Value<"Checkpoint">, right: Value<"Checkpoint">): boolean {
  return left.epoch === right.epoch && bytesEqual(left.root, right.root);
}
