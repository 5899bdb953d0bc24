import { sha256, uint64Bytes, xorBytes } from "@cresset/crypto";
import { FAR_FUTURE_EPOCH } from "./constants.ts";
import type { ForkName } from "./forks.ts";
import { computeForkDataRoot } from "./signing.ts";
import type { Spec } from "./spec.ts";
import { widen } from "./uint64.ts";

/** A stretch of epochs with one digest. A fork starts one, and so does a change of the blob limit. */
export interface DigestPeriod {
  readonly epoch: number;
  readonly fork: ForkName;
  readonly digest: Uint8Array;
}

export function computeForkDigest(spec: Spec, genesisValidatorsRoot: Uint8Array, epoch: number): Uint8Array {
  const base = computeForkDataRoot(spec.forkVersionAt(epoch), genesisValidatorsRoot).slice(0, 4);
  if (epoch < spec.config.FULU_FORK_EPOCH) return base;
  const parameters = spec.blobParameters(epoch);
  return xorBytes(base, sha256(uint64Bytes(widen(parameters.epoch)), uint64Bytes(parameters.maxBlobsPerBlock)));
}

/** Every digest that the network has had or has scheduled, oldest first. */
export function digestPeriods(spec: Spec, genesisValidatorsRoot: Uint8Array): DigestPeriod[] {
  const blobEpochs = spec.config.BLOB_SCHEDULE.map((entry) => entry.epoch).filter(
    (epoch) => epoch >= spec.config.FULU_FORK_EPOCH && epoch !== FAR_FUTURE_EPOCH,
  );
  return [...new Set([...spec.schedule.map((fork) => fork.epoch), ...blobEpochs])]
    .sort((left, right) => left - right)
    .map((epoch) => ({
      epoch,
      fork: spec.forkAtEpoch(epoch),
      digest: computeForkDigest(spec, genesisValidatorsRoot, epoch),
    }));
}
