import { interopSecretKey } from "@cresset/crypto";
import { localSpec, UINT64_MAX } from "@cresset/spec";
import { localGenesis } from "@cresset/state-transition";

export const ETH = 1_000_000_000n;
export const KEYS = Array.from({ length: 34 }, (_, index) => interopSecretKey(index));

/** A minimal network of the first 32 keys. */
export function genesisOf(fork, options = {}) {
  const spec = localSpec({ preset: "minimal", fork, ...options });
  return localGenesis(spec, { genesisTime: 1_700_000_000, pubkeys: KEYS.slice(0, 32).map((key) => key.publicKey) });
}

export function activeValidator(effectiveBalance, fields = {}) {
  return {
    pubkey: new Uint8Array(48),
    withdrawalCredentials: new Uint8Array(32).fill(2),
    effectiveBalance,
    slashed: false,
    activationEligibilityEpoch: 0n,
    activationEpoch: 0n,
    exitEpoch: UINT64_MAX,
    withdrawableEpoch: UINT64_MAX,
    ...fields,
  };
}
