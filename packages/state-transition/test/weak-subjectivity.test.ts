import { builtInNetwork } from "@cresset/spec";
import { defaultState } from "@cresset/state";
import { rulesOf } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { activeValidator, ETH } from "./states.ts";

/** The period at each of `rows` sizes of the registry, which starts at `first` validators and doubles. */
function periods(fork, ether, first, rows) {
  const registry = defaultState(builtInNetwork("mainnet").spec, fork);
  const validator = activeValidator(ether * ETH);
  return Array.from({ length: rows }, (_, row) => {
    while (registry.validators.length < first * 2 ** row) registry.validators.push(validator);
    return rulesOf(registry).weakSubjectivityPeriod(registry.clone());
  });
}

describe("the weak subjectivity period follows the specification's table", () => {
  it("for phase0, from 32,768 validators until it stops growing", () => {
    expect(periods("phase0", 28n, 32_768, 5)).toEqual([504, 752, 1248, 2241, 2241]);
    expect(periods("phase0", 32n, 32_768, 5)).toEqual([665, 1075, 1894, 3532, 3532]);
  });

  it.each(["electra", "fulu"])("for %s, from 1,048,576 ETH on", (fork) => {
    expect(periods(fork, 2048n, 512, 6)).toEqual([665, 1075, 1894, 3532, 3532, 3532]);
  });

  it("for Gloas, from 1,048,576 ETH on", () => {
    expect(periods("gloas", 2048n, 512, 8)).toEqual([620, 911, 1348, 1348, 1484, 1566, 1611, 1635]);
  });
});
