import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { BeaconNode, NodeOptions } from "@cresset/node";
import { describeError, systemClock } from "@cresset/spec";
import { DamagedIndexError, DiskFullError } from "@cresset/storage";
import type { Logger } from "pino";
import { fileLastWords } from "./logs/logger.ts";

export interface Lifetime extends Pick<NodeOptions, "clock" | "logger" | "stop" | "onFailure"> {
  /** When the process starts the node again, what was meant for its first start is turned off. */
  readonly purgeDb?: false;
  readonly resetToCheckpoint?: false;
}

type Start = (lifetime: Lifetime) => Promise<Pick<BeaconNode, "close"> & Partial<Pick<BeaconNode, "finishProposals">>>;

/** Container runtimes and launchers kill a process after a minute. */
const MAX_STOP_MS = 55_000;
const FULL_DISK_RETRY_MS = 5000;
/** A disk that damages the index more often than this is beyond our help. */
const MAX_REBUILDS_PER_HOUR = 3;

/** Gives what ended the node, unless that was a signal. */
async function runOnce(logger: Logger, start: Start, signalled: AbortSignal): Promise<unknown> {
  const failed = new AbortController();
  const stop = AbortSignal.any([signalled, failed.signal]);
  const stopped = once(stop, "abort");
  let deadline: NodeJS.Timeout | undefined;
  stop.addEventListener("abort", () => {
    logger.info({ cause: failed.signal.aborted ? "a failure" : stop.reason }, "Stopping");
    deadline = setTimeout(() => {
      logger.error("Did not stop in time. The next start picks up from what is on disk");
      process.exit(1);
    }, MAX_STOP_MS).unref();
  });
  try {
    const node = await start({
      clock: systemClock,
      logger,
      stop,
      onFailure: (error) => failed.abort(error),
    });
    await stopped;
    // Whoever presses Ctrl-C is watching, and means now.
    if (stop.reason === "SIGTERM") await node.finishProposals?.().catch(() => undefined);
    await node.close();
  } catch (error) {
    // A signal that cuts a start short is no fault.
    if (!stop.aborted) return error;
  } finally {
    if (!signalled.aborted) clearTimeout(deadline);
  }
  return failed.signal.reason;
}

/**
 * Resolves once the node has stopped for SIGINT or SIGTERM. Rejects if it could not start, or could not go on. It starts
 * the node again to rebuild a damaged index, and until a full disk has room.
 */
export async function runUntilStopped(logger: Logger, start: Start): Promise<void> {
  const controller = new AbortController();
  const { signal } = controller;
  // A terminal and npm each pass on one Ctrl-C, so a second signal is no call to hurry.
  for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => controller.abort(name));
  let rebuilds: number[] = [];
  let repeat: Pick<Lifetime, "purgeDb" | "resetToCheckpoint"> = {};
  const startOrRepeat: Start = async (lifetime) => {
    const node = await start({ ...lifetime, ...repeat });
    repeat = { purgeDb: false, resetToCheckpoint: false };
    return node;
  };
  while (!signal.aborted) {
    const failure = await runOnce(logger, startOrRepeat, signal);
    rebuilds = rebuilds.filter((time) => time > Date.now() - 3_600_000);
    if (failure instanceof DamagedIndexError && rebuilds.push(Date.now()) <= MAX_REBUILDS_PER_HOUR) {
      logger.warn("Starting again, to rebuild the index of the database");
    } else if (failure instanceof DiskFullError) {
      logger.error({ folder: failure.folder }, "The disk is full. The node starts once there is room");
      await sleep(FULL_DISK_RETRY_MS, undefined, { signal }).catch(() => undefined);
    } else if (failure !== undefined) {
      fileLastWords(logger, describeError(failure));
      throw failure;
    }
  }
  logger.info("Stopped");
}
