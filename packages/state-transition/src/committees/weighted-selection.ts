import { sha256, uint64Bytes } from "@cresset/crypto";
import type { Preset } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { check } from "../errors.ts";
import { rulesOf } from "../rules.ts";
import { shuffledIndices } from "./shuffle.ts";

/** A candidate is taken with the chance that its effective balance is of the most there can be. */
export interface Sampling {
  readonly randomBytes: 1 | 2;
  readonly maxEffectiveBalance: keyof Preset;
}

/** `compute_balance_weighted_selection`, which is also how proposers and sync committees were drawn before Gloas. */
export function selectByBalance(
  state: BeaconState,
  candidates: Uint32Array,
  seed: Uint8Array,
  size: number,
  order: "shuffled" | "as given",
): Uint32Array {
  check(candidates.length > 0, "validators_are_active");
  const { preset } = state.spec;
  const { effectiveBalance } = state.validators;
  const { randomBytes, maxEffectiveBalance } = rulesOf(state).sampling;
  const [maxBalance, maxRandom] = [preset[maxEffectiveBalance], 256 ** randomBytes - 1];
  const shuffled =
    order === "shuffled" ? shuffledIndices(candidates.length, seed, preset.SHUFFLE_ROUND_COUNT) : undefined;

  const isTaken = (candidate: number, random: number): boolean => {
    const [weight, threshold] = [effectiveBalance.get(candidate) * maxRandom, maxBalance * random];
    // Rounding keeps the order of the two products, but can make them equal.
    if (weight !== threshold) return weight > threshold;
    return effectiveBalance.getExact(candidate) * BigInt(maxRandom) >= BigInt(maxBalance) * BigInt(random);
  };

  const selected = new Uint32Array(size);
  for (let count = 0, draw = 0, block = 0; count < size; block++) {
    const bytes = sha256(seed, uint64Bytes(block));
    for (let offset = 0; offset < bytes.length && count < size; offset += randomBytes) {
      const position = draw++ % candidates.length;
      const candidate = candidates[shuffled === undefined ? position : shuffled(position)];
      const random = randomBytes === 1 ? bytes[offset] : bytes[offset] | (bytes[offset + 1] << 8);
      if (isTaken(candidate, random)) selected[count++] = candidate;
    }
  }
  return selected;
}
