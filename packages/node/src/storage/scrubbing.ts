import type { Chain } from "@cresset/chain";
import { type ChainStore, type ScrubPosition, scrub } from "@cresset/storage";
import type { Logger } from "pino";
import { Counter, type Registry } from "prom-client";
import { Routine } from "./routine.ts";

const POSITION_FILE = "scrub";
/** 350 GB a day. */
const BYTES_PER_MS = 4096;
/** A small read costs about as much as this. */
const LEAST_BYTES_PER_STEP = 16 * 1024;
const REST_MS = 24 * 3600 * 1000;
const BYTES_BETWEEN_SAVES = 256 * 1024 * 1024;

/** Reads a little of the store in each slot. A start goes on with an unfinished pass, or begins a new one. */
export function startScrub(chain: Chain, store: ChainStore, logger: Logger, registry: Registry): Routine {
  const { clock } = chain.clock;
  const counter = (name: string, help: string): Counter => new Counter({ name, help, registers: [registry] });
  const bytesRead = counter("cresset_scrub_bytes_total", "What the background check of the database has read");
  const passes = counter("cresset_scrub_passes_total", "Complete checks of the database since the start");
  let pass: ReturnType<typeof scrub> | undefined;
  let restsUntil = 0;
  let unsaved = 0;

  const work = async (stop: AbortSignal): Promise<void> => {
    if (chain.diskTrouble !== undefined) return;
    await store.damage.save();
    if (clock.now() < restsUntil) return;
    const steps = pass ?? scrub(store, await store.derived.readJson<ScrubPosition>(POSITION_FILE));
    // A pass that throws is over, and the next one goes on from the saved position.
    pass = undefined;
    for (let budget = BYTES_PER_MS * chain.spec.config.SLOT_DURATION_MS; budget > 0 && !stop.aborted; ) {
      const step = await steps.next();
      if (step.done) {
        await store.derived.remove(POSITION_FILE);
        passes.inc();
        restsUntil = clock.now() + REST_MS;
        return;
      }
      const { bytes, ...position } = step.value;
      bytesRead.inc(bytes);
      budget -= Math.max(bytes, LEAST_BYTES_PER_STEP);
      unsaved += bytes;
      if (unsaved < BYTES_BETWEEN_SAVES) continue;
      unsaved = 0;
      await store.derived.writeJson(POSITION_FILE, position);
    }
    pass = steps;
  };
  return new Routine(chain.clock, logger, "The background check of the database was interrupted", work);
}
