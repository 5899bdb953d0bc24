import { sharedKzg } from "@cresset/crypto";
import { BlobPool } from "@cresset/execution";
import { describeError, FAR_FUTURE_EPOCH, type Spec } from "@cresset/spec";
import type { Logger } from "pino";
import type { Cleanup } from "../cleanup.ts";
import { StartError } from "./start-error.ts";

function hasBlobs(spec: Spec): boolean {
  return spec.forks.deneb.epoch !== FAR_FUTURE_EPOCH;
}

/** Loads the setup beside the start, so that the first blob does not wait 3 seconds for it. */
export function preloadKzg(spec: Spec, logger: Logger): void {
  if (!hasBlobs(spec)) return;
  sharedKzg()
    .load()
    .then(
      (library) => logger.debug({ library }, "Loaded the KZG setup"),
      (error) => logger.error({ cause: describeError(error) }, "Blocks with blobs cannot be verified"),
    );
}

/** The blobs for the embedded engine's payloads. They are made beside the start too. */
export function startBlobPool(spec: Spec, count: number, logger: Logger, cleanup: Cleanup): BlobPool {
  if (!hasBlobs(spec)) throw new StartError("--blobs needs a network that reaches Deneb");
  const epochs = [spec.forks.electra.epoch, ...spec.config.BLOB_SCHEDULE.map((entry) => entry.epoch)];
  const scheduled = [spec.forks.deneb.epoch, ...epochs.filter((epoch) => epoch !== FAR_FUTURE_EPOCH)];
  const limit = Math.max(...scheduled.map((epoch) => spec.maxBlobsPerBlock(epoch)));
  if (count > limit) throw new StartError(`--blobs: a block of this network holds at most ${limit}`);
  const pool = new BlobPool(sharedKzg(), count);
  cleanup.add(() => pool.close());
  pool.filled.catch((error) => logger.error({ cause: describeError(error) }, "The embedded engine cannot make blobs"));
  return pool;
}
