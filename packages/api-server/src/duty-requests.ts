import type { Duty } from "@cresset/chain";
import type { BeaconApiParts } from "./parts.ts";
import { refuseWhileSyncing } from "./refusals.ts";

/** Makes what a validator is to sign, and lets the validator monitor hear how that went. */
export function serveDuty<Result>(
  parts: BeaconApiParts,
  duty: Duty,
  slot: number,
  make: () => Promise<Result>,
): Promise<Result> {
  const answer = (async (): Promise<Result> => {
    refuseWhileSyncing(parts);
    return make();
  })();
  parts.producer.traffic.emit("asked", { duty, slot, answer });
  return answer;
}

export function attachValidators(
  { chain, producer }: BeaconApiParts,
  entries: readonly { readonly validatorIndex: number }[],
): void {
  const validators = entries.map(({ validatorIndex }) => validatorIndex);
  chain.custody.attach(validators);
  producer.traffic.emit("attached", validators);
}
