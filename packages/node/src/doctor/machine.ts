// Everything that the doctor measures on the machine itself.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { open, rm, statfs } from "node:fs/promises";
import { totalmem } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { isRecord } from "@cresset/api";
import { sharedKzg } from "@cresset/crypto";

const [SMALL_WRITES, LARGE_WRITE_BYTES] = [15, 16 * 2 ** 20];

export interface DiskSpeed {
  /** The median time to make a small write last. */
  readonly syncMs: number;
  readonly bytesPerSecond: number;
}

export interface Machine {
  /** With a container's limit, where there is one. */
  memoryBytes(): number;
  openFileLimit(): number | undefined;
  diskSpace(folder: string): Promise<{ free: number; total: number }>;
  /** Writes a file in `folder` and removes it. */
  diskSpeed(folder: string): Promise<DiskSpeed>;
  /** Nothing where systemd does not say. */
  isClockSynchronized(): Promise<boolean | undefined>;
  loadLibrary(name: string): Promise<unknown>;
  /** Gives the name of the library. */
  loadKzg(): Promise<string>;
}

async function diskSpeed(folder: string): Promise<DiskSpeed> {
  const path = join(folder, `.cresset-doctor-${process.pid}`);
  const file = await open(path, "wx", 0o600);
  const timeOf = async (bytes: Uint8Array): Promise<number> => {
    const start = performance.now();
    await file.appendFile(bytes);
    await file.datasync();
    return performance.now() - start;
  };
  try {
    const times: number[] = [];
    while (times.length < SMALL_WRITES) times.push(await timeOf(randomBytes(4096)));
    const largeMs = await timeOf(randomBytes(LARGE_WRITE_BYTES));
    return {
      syncMs: times.sort((left, right) => left - right)[SMALL_WRITES >> 1],
      bytesPerSecond: (1000 * LARGE_WRITE_BYTES) / largeMs,
    };
  } finally {
    await file.close();
    await rm(path, { force: true });
  }
}

export const realMachine: Machine = {
  memoryBytes: () => Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY),
  openFileLimit() {
    const limit = ["userLimits", "open_files", "soft"].reduce(
      (part: unknown, key) => (isRecord(part) ? part[key] : undefined),
      process.report.getReport(),
    );
    return typeof limit === "number" ? limit : undefined;
  },
  async diskSpace(folder) {
    const { bavail, blocks, bsize } = await statfs(folder);
    return { free: bavail * bsize, total: blocks * bsize };
  },
  diskSpeed,
  isClockSynchronized: () =>
    promisify(execFile)("timedatectl", ["show", "--property=NTPSynchronized", "--value"], { timeout: 3000 }).then(
      ({ stdout }) => stdout.trim() === "yes",
      () => undefined,
    ),
  loadLibrary: (name) => import(name),
  loadKzg: () => sharedKzg().load(),
};
