import { once } from "node:events";
import type { BeaconNode, NodeOptions } from "@cresset/node";
import { systemClock } from "@cresset/spec";
import type { Logger } from "pino";

export type Lifetime = Pick<NodeOptions, "clock" | "logger" | "stop" | "onFailure">;

/** Container runtimes and launchers kill a process after a minute. */
const MAX_STOP_MS = 50_000;

/** Resolves once the node has stopped for SIGINT or SIGTERM. Rejects if it could not start, or could not go on. */
export async function runUntilStopped(
  logger: Logger,
  start: (lifetime: Lifetime) => Promise<Pick<BeaconNode, "close">>,
): Promise<void> {
  const controller = new AbortController();
  const stop = controller.signal;
  let failure: Error | undefined;
  // A terminal and npm each pass on one Ctrl-C, so a second signal is no call to hurry.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => controller.abort(signal));
  const stopped = once(stop, "abort").then(() => {
    logger.info({ cause: failure === undefined ? stop.reason : "a failure" }, "Stopping");
    setTimeout(() => {
      logger.error("Did not stop in time. The next start picks up from what is on disk");
      process.exit(1);
    }, MAX_STOP_MS).unref();
  });
  const onFailure = (error: Error): void => {
    failure ??= error;
    controller.abort();
  };

  try {
    const node = await start({ clock: systemClock, logger, stop, onFailure });
    await stopped;
    await node.close();
  } catch (error) {
    // A signal that cuts a start short is no fault.
    if (!stop.aborted) throw error;
  }
  if (failure !== undefined) throw failure;
  logger.info("Stopped");
}
