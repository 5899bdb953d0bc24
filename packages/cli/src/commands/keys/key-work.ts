import { systemClock } from "@cresset/spec";
import { Progress } from "@cresset/sync";
import { Layout, lockFolder, Unlocker } from "@cresset/validator";
import type { Place } from "../../flags/key-flags.ts";
import { createLogger } from "../../logs/logger.ts";

export function unlockerWithProgress(): Unlocker {
  const logger = createLogger({});
  return new Unlocker((task) => new Progress({ logger, clock: systemClock, task, unit: "keys" }));
}

/** Fails while a validator client runs on the folder. */
export async function withLockedFolder(place: Place, work: (layout: Layout) => Promise<void>): Promise<void> {
  const layout = new Layout(place.datadir);
  const lock = await lockFolder(layout);
  await work(layout).finally(() => lock.close());
}
