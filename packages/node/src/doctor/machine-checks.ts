import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { DEFAULT_TARGET_PEERS } from "@cresset/p2p";
import { describeError, isLocalSpec } from "@cresset/spec";
import { RealDisk } from "@cresset/storage";
import { DEFAULT_MEMORY_BUDGET } from "../memory-budget.ts";
import { isLowOnSpace } from "../storage/disk-watch.ts";
import { type Check, type DoctorOptions, error, type Finding, gib, skipped, warning } from "./check.ts";

/** A solid-state disk takes a few milliseconds. Each import waits for one or two. */
const MAX_SYNC_MS = 50;
const MIN_BYTES_PER_SECOND = 20e6;
/** Blocks, states and the index, with room for a time without finality. */
const BASE_BYTES = 10 * 2 ** 30;
const BYTES_PER_CELL = 2048 + 48;
/** The database and the API's callers. */
const BASE_FILES = 1024;
const FILES_PER_PEER = 4;

/** Blocks carry about two thirds of the most blobs that they may, since that is what the fee aims at. */
function expectedBytes({ network: { spec }, peers, slasher }: DoctorOptions): number {
  if (isLocalSpec(spec)) return 0;
  const { config, preset } = spec;
  const all = preset.NUMBER_OF_COLUMNS;
  const columns =
    peers.custody === undefined ? config.VALIDATOR_CUSTODY_REQUIREMENT : peers.custody === "supernode" ? all : all / 2;
  const blobs = Math.max(config.MAX_BLOBS_PER_BLOCK_ELECTRA, ...config.BLOB_SCHEDULE.map(({ value }) => value));
  const slots = spec.startSlot(config.MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS);
  return BASE_BYTES + (2 / 3) * slots * blobs * columns * BYTES_PER_CELL + (slasher?.bytes ?? 0);
}

function nearestFolder(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestFolder(dirname(path));
}

export const checkDisk: Check = async ({ options, machine }) => {
  const folder = nearestFolder(resolve(options.datadir));
  const space = await machine.diskSpace(folder);
  const findings: Finding[] = [];
  const room = `${gib(space.free)} free`;
  const held = await new RealDisk(options.datadir).size("").catch(() => 0);
  const expected = expectedBytes(options);
  if (isLowOnSpace(space)) {
    findings.push(
      error(
        "disk_nearly_full",
        `The disk of ${folder} has only ${room}`,
        "Make room on it, or choose another --datadir",
      ),
    );
  } else if (space.free + (held ?? 0) < expected) {
    const problem = `With these flags the node grows to about ${gib(expected)}, and the disk of ${folder} has ${room}`;
    findings.push(warning("disk_small", problem, "Make room, choose another --datadir, or keep fewer columns"));
  }
  try {
    const { syncMs, bytesPerSecond } = await machine.diskSpeed(folder);
    const speed = `${syncMs.toFixed(1)} ms for a synced write, ${Math.round(bytesPerSecond / 1e6)} MB/s`;
    if (syncMs > MAX_SYNC_MS || bytesPerSecond < MIN_BYTES_PER_SECOND) {
      findings.push(
        warning(
          "disk_slow",
          `The disk of ${folder} is slow: ${speed}`,
          "Put --datadir on a local solid-state disk, or find what else is using this one",
        ),
      );
    }
    return { findings, note: `${room}, ${speed}` };
  } catch (cause) {
    const advice = "Run as the user that owns it, or choose another --datadir";
    return {
      findings: [
        ...findings,
        error("disk_unwritable", `Nothing can be written in ${folder}: ${describeError(cause)}`, advice),
      ],
      note: room,
    };
  }
};

export const checkMemory: Check = async ({ options: { memoryBudget = DEFAULT_MEMORY_BUDGET }, machine }) => {
  const memory = machine.memoryBytes();
  const problem = `This machine or container has ${gib(memory)} of memory, and the node's budget is ${gib(memoryBudget)}`;
  return {
    findings: memory < memoryBudget ? [warning("memory_short", problem, "Give it more, or lower --memory-budget")] : [],
    note: `${gib(memory)}, for a budget of ${gib(memoryBudget)}`,
  };
};

export const checkFileLimit: Check = async ({ options, machine }) => {
  const limit = machine.openFileLimit();
  if (limit === undefined) return skipped("this system states no limit");
  const needed = BASE_FILES + FILES_PER_PEER * (options.peers.targetPeers ?? DEFAULT_TARGET_PEERS);
  const advice = "Raise it to 65536, with LimitNOFILE in a systemd unit or with ulimit -n";
  return {
    findings:
      limit < needed
        ? [warning("file_limit_low", `A process may open ${limit} files, and the node can need ${needed}`, advice)]
        : [],
    note: `${limit} open files`,
  };
};

/** Those without which no command runs are tried before this code is loaded. */
export const checkLibraries: Check = async ({ options, machine }) => {
  const failure = (loading: Promise<unknown>): Promise<string | undefined> =>
    loading.then(
      () => undefined,
      (cause) => describeError(cause).split("\n")[0],
    );
  const kzg = machine.loadKzg();
  const [ofKzg, ofHashing, ofQuic] = await Promise.all([
    failure(kzg),
    failure(machine.loadLibrary("@chainsafe/hashtree")),
    options.peers.disableQuic ? undefined : failure(machine.loadLibrary("@chainsafe/libp2p-quic")),
  ]);
  const reinstall = "Install Cresset again on this machine, with its optional dependencies";
  const findings = [
    ofKzg === undefined ? [] : error("library_kzg", `Blobs cannot be verified: ${ofKzg}`, reinstall),
    ofQuic === undefined
      ? []
      : error("library_quic", `The library for QUIC does not load: ${ofQuic}`, `${reinstall}, or give --disable-quic`),
    ofHashing === undefined
      ? []
      : warning("library_hashing", `Hashing is 25 times slower without hashtree: ${ofHashing}`, reinstall),
  ].flat();
  return { findings, note: `Node ${process.versions.node}, with ${ofKzg === undefined ? await kzg : "no KZG"}` };
};
