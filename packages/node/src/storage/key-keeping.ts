import { once } from "node:events";
import type { Chain } from "@cresset/chain";
import type { BlsPool } from "@cresset/crypto";
import type { ChainStore } from "@cresset/storage";
import type { Logger } from "pino";
import { prepareActiveKeys } from "../active-keys.ts";
import { Routine } from "./routine.ts";
import { SavedKeys } from "./saved-keys.ts";

/** On mainnet 3.4 hours, in which a few hundred keys are new. Each costs 30 µs to decompress again. */
const EPOCHS_BETWEEN_SAVES = 32;

/** Restores the saved keys, decompresses the other active ones, and saves them, all beside the node's work. */
export function keepKeys(chain: Chain, store: ChainStore, verifier: BlsPool, logger: Logger): Routine {
  let saved: SavedKeys | undefined;
  let nextEpoch = Number.NEGATIVE_INFINITY;
  const work = async (stop: AbortSignal): Promise<void> => {
    if (saved === undefined) {
      saved = new SavedKeys(store, stop);
      const restored = await saved.restore(chain.head.state);
      if (stop.aborted) return;
      await Promise.race([prepareActiveKeys(chain.head.state, verifier), once(stop, "abort")]);
      logger.debug({ restored }, "The validators' keys are ready");
    }
    if (chain.clock.currentEpoch < nextEpoch || chain.diskTrouble !== undefined) return;
    await saved.save(chain.head.state);
    logger.debug("The validators' keys are saved");
    nextEpoch = chain.clock.currentEpoch + EPOCHS_BETWEEN_SAVES;
  };
  return new Routine(
    chain.clock,
    logger,
    "Could not keep the validators' keys; each is prepared when it signs",
    work,
  ).run();
}
