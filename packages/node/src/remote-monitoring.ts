// `--monitoring-endpoint`: figures sent to a service such as beaconcha.in, in version 1 of its client statistics.
import { readFile, statfs } from "node:fs/promises";
import { cpus, freemem, totalmem, uptime } from "node:os";
import { type Cancel, type Clock, describeError } from "@cresset/spec";
import type { Logger } from "pino";
import { VERSION } from "./version.ts";

const TIMEOUT_MS = 10_000;
const SYSTEMS: Readonly<Record<string, string>> = { linux: "lin", darwin: "mac", win32: "win" };

export interface RemoteMonitoring {
  /** It usually holds a key, so only its origin is ever logged. */
  readonly url: URL;
  readonly periodMs: number;
}

export type Figures = Record<string, number | boolean | string>;

interface Reporter {
  readonly process: "beaconnode" | "validator";
  figures(): Promise<Figures>;
  readonly datadir: string;
  readonly clock: Clock;
  readonly logger: Logger;
}

function processFigures(): Figures {
  const { user, system } = process.cpuUsage();
  const [major, minor, patch] = VERSION.split(".").map((part) => Number.parseInt(part, 10));
  return {
    cpu_process_seconds_total: Math.floor((user + system) / 1e6),
    memory_process_bytes: process.memoryUsage.rss(),
    client_name: "cresset",
    client_version: VERSION,
    client_build: major * 1e6 + minor * 1e3 + patch,
  };
}

/** What only Linux tells is left out elsewhere. */
async function linuxFigures(): Promise<Figures> {
  const read = (path: string): Promise<string> => readFile(path, "utf8").catch(() => "");
  const [memory, devices] = await Promise.all([read("/proc/meminfo"), read("/proc/net/dev")]);
  if (memory === "") return {};
  const bytesOf = (name: string): number =>
    1024 * Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(memory)?.[1] ?? 0);
  const counters = [...devices.matchAll(/^\s*(?!lo:)\S+:\s*(\d.*)$/gm)].map(([, line]) =>
    line.split(/\s+/).map(Number),
  );
  const total = (column: number): number => counters.reduce((sum, each) => sum + each[column], 0);
  return {
    memory_node_bytes_free: bytesOf("MemFree"),
    memory_node_bytes_cached: bytesOf("Cached"),
    memory_node_bytes_buffers: bytesOf("Buffers"),
    network_node_bytes_total_receive: total(0),
    network_node_bytes_total_transmit: total(8),
  };
}

async function systemFigures(datadir: string): Promise<Figures> {
  const [threads, disk] = [cpus(), await statfs(datadir)];
  const seconds = (mode: "sys" | "user" | "idle"): number =>
    Math.floor(threads.reduce((total, { times }) => total + times[mode], 0) / 1000);
  return {
    cpu_threads: threads.length,
    cpu_node_system_seconds_total: seconds("sys"),
    cpu_node_user_seconds_total: seconds("user"),
    cpu_node_idle_seconds_total: seconds("idle"),
    memory_node_bytes_total: totalmem(),
    memory_node_bytes_free: freemem(),
    disk_node_bytes_total: disk.blocks * disk.bsize,
    disk_node_bytes_free: disk.bavail * disk.bsize,
    misc_node_boot_ts_seconds: Math.floor(Date.now() / 1000 - uptime()),
    misc_os: SYSTEMS[process.platform] ?? "unk",
    ...(await linuxFigures()),
  };
}

async function send(url: URL, reporter: Reporter, stop: AbortSignal): Promise<void> {
  const common = { version: 1, timestamp: reporter.clock.now() };
  const body = JSON.stringify([
    { ...common, process: reporter.process, ...processFigures(), ...(await reporter.figures()) },
    { ...common, process: "system", ...(await systemFigures(reporter.datadir)) },
  ]);
  const signal = AbortSignal.any([stop, AbortSignal.timeout(TIMEOUT_MS)]);
  const answer = await fetch(url, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body,
    redirect: "manual",
    signal,
  });
  await answer.body?.cancel();
  if (!answer.ok) throw new Error(`it answered with HTTP ${answer.status}`);
}

/** Reports now and once in each period. A failure is logged when it begins, and changes nothing else. */
export function reportRemotely({ url, periodMs }: RemoteMonitoring, reporter: Reporter): Cancel {
  const { clock, logger } = reporter;
  const stopper = new AbortController();
  let cancel: Cancel | undefined;
  let wasTaken: boolean | undefined;
  async function report(): Promise<void> {
    const failure = await send(url, reporter, stopper.signal).catch((error) => describeError(error.cause ?? error));
    if (stopper.signal.aborted) return;
    const endpoint = url.origin;
    if (failure === undefined && wasTaken !== true) logger.info({ endpoint }, "Reporting to the monitoring endpoint");
    if (failure !== undefined && wasTaken !== false)
      logger.warn({ endpoint, cause: failure }, "The monitoring endpoint took no report");
    wasTaken = failure === undefined;
    cancel = clock.at(clock.now() + periodMs, report, report);
  }
  void report();
  return () => {
    stopper.abort();
    cancel?.();
  };
}
