import type { Preset } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { check } from "../errors.ts";
import { IRREGULAR, incrementsTable } from "../increments.ts";
import { rulesOf } from "../rules.ts";
import { hashCounters } from "./kernel.ts";
import { shuffledIndices, unshuffleList } from "./shuffle.ts";

/** A candidate is taken with the chance that its effective balance is of the most there can be. */
export interface Sampling {
  readonly randomBytes: 1 | 2;
  readonly maxEffectiveBalance: keyof Preset;
}

/** A payload committee takes 2,000 digests on mainnet, and a proposer four. */
const MAX_DIGESTS_AT_ONCE = 128;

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
  const rounds = preset.SHUFFLE_ROUND_COUNT;
  // For a whole committee it is quicker to shuffle all candidates than to follow each draw through the rounds.
  const list = order === "shuffled" && size > 1 ? unshuffleList(candidates, seed, rounds) : candidates;
  const shuffled = order === "shuffled" && size === 1 ? shuffledIndices(list.length, seed, rounds) : undefined;
  const { randomBytes, maxEffectiveBalance } = rulesOf(state).sampling;
  const maxBalance = preset[maxEffectiveBalance];
  const maxRandom = 256 ** randomBytes - 1;
  const maxIncrements = maxBalance / preset.EFFECTIVE_BALANCE_INCREMENT;
  const isRegular = Number.isInteger(maxIncrements);
  const increments = incrementsTable(state);

  const selected = new Uint32Array(size);
  const digests = Math.min(MAX_DIGESTS_AT_ONCE, 4 * size);
  for (let count = 0, position = 0, block = 0; count < size; block += digests) {
    const bytes = hashCounters(seed, 8, block, digests);
    for (let offset = 0; offset < bytes.length && count < size; offset += randomBytes) {
      const candidate = list[shuffled === undefined ? position : shuffled(position)];
      if (++position === list.length) position = 0;
      const random = randomBytes === 1 ? bytes[offset] : bytes[offset] | (bytes[offset + 1] << 8);
      const isTaken =
        isRegular && increments[candidate] !== IRREGULAR
          ? increments[candidate] * maxRandom >= maxIncrements * random
          : state.validators.effectiveBalance.getExact(candidate) * BigInt(maxRandom) >=
            BigInt(maxBalance) * BigInt(random);
      if (isTaken) selected[count++] = candidate;
    }
  }
  return selected;
}
