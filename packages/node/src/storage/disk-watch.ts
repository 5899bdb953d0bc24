import type { Chain } from "@cresset/chain";
import { type ChainStore, probeRoom } from "@cresset/storage";
import type { Logger } from "pino";
import { Gauge, type Registry } from "prom-client";
import { Routine } from "./routine.ts";

const MIB = 1024 * 1024;
/** A mainnet node with an engine on the same disk has a few days left then. On a small disk it is a tenth. */
const LOW_BYTES = 10 * 1024 * MIB;
/** Enough for a slot's writes, so that health does not flicker. On a small disk it is a sixteenth. */
const ROOM_TO_GO_ON = 16 * MIB;
const MS_BETWEEN_WARNINGS = 10 * 60 * 1000;

export interface DiskSpace {
  readonly free: number;
  readonly total: number;
  readonly isLow: boolean;
}

export interface DiskWatch {
  /** As of the last slot. */
  space(): DiskSpace | undefined;
  close(): Promise<void>;
}

export function isLowOnSpace({ free, total }: Omit<DiskSpace, "isLow">): boolean {
  return free < Math.min(LOW_BYTES, total / 10);
}

/** Warns before the disk is full, says so when it is, and finds out when it can be written to again. */
export function watchDisk(chain: Chain, store: ChainStore, logger: Logger, registry: Registry): DiskWatch {
  const { disk, folder } = store;
  const { clock } = chain.clock;
  const gauge = (name: string, help: string, collect?: (this: Gauge) => void): Gauge =>
    new Gauge({ name, help, collect, registers: [registry] });
  const freeBytes = gauge("cresset_disk_free_bytes", "Free space on the disk of the data folder");
  const isLow = gauge(
    "cresset_disk_low",
    "1 while less than 10 GiB and less than a tenth of the data folder's disk is free",
  );
  gauge(
    "cresset_disk_full",
    "1 while the database cannot be written, for lack of room or any other cause",
    function () {
      this.set(Number(disk.trouble !== undefined));
    },
  );
  let warnsAt = 0;
  let space: DiskSpace | undefined;

  const work = async (): Promise<void> => {
    const { free, total } = await disk.space();
    const isShort = isLowOnSpace({ free, total });
    space = { free, total, isLow: isShort };
    freeBytes.set(free);
    isLow.set(Number(isShort));
    const fields = { folder, freeMiB: Math.floor(free / MIB) };
    if (isShort && clock.now() >= warnsAt) {
      warnsAt = clock.now() + MS_BETWEEN_WARNINGS;
      logger.warn(fields, "The disk is nearly full. Once it is full, the node cannot follow the chain");
    }
    const { trouble } = disk;
    if (trouble === undefined) return;
    try {
      await probeRoom(disk, "disk.probe", Math.min(ROOM_TO_GO_ON, Math.floor(total / 16)));
      await store.commit();
    } catch {
      // The disk has noted the cause, and the slot's line gives it.
      return;
    }
    if (disk.trouble !== trouble) return;
    disk.trouble = undefined;
    logger.info(fields, "The database can be written again, and the node goes on");
  };
  const routine = new Routine(chain.clock, logger, "Could not look at the disk", work).run();
  return { space: () => space, close: () => routine.close() };
}
