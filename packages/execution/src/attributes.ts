import { isForkFrom } from "@cresset/spec";
import type { ExecutionFork, PayloadAttributes } from "./engine.ts";

/** Exactly the attributes that `fork` has, since engines refuse any other set. Throws if one is missing. */
export function attributesOfFork(fork: ExecutionFork, attributes: PayloadAttributes): PayloadAttributes {
  const required = <Name extends keyof PayloadAttributes>(name: Name): PayloadAttributes[Name] => {
    if (attributes[name] === undefined) throw new TypeError(`payload attributes of ${fork} need ${name}`);
    return attributes[name];
  };
  return {
    timestamp: attributes.timestamp,
    prevRandao: attributes.prevRandao,
    suggestedFeeRecipient: attributes.suggestedFeeRecipient,
    ...(isForkFrom(fork, "capella") && { withdrawals: required("withdrawals") }),
    ...(isForkFrom(fork, "deneb") && { parentBeaconBlockRoot: required("parentBeaconBlockRoot") }),
    ...(isForkFrom(fork, "gloas") && {
      slotNumber: required("slotNumber"),
      targetGasLimit: required("targetGasLimit"),
    }),
  };
}
