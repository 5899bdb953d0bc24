import {
  type Chain,
  type Pools,
  type Producer,
  restoreRecipients,
  restoreVotes,
  SavedOperations,
  saveRecipients,
  saveVotes,
} from "@cresset/chain";
import { describeError } from "@cresset/spec";
import type { ChainStore } from "@cresset/storage";
import type { Logger } from "pino";
import type { Cleanup } from "../cleanup.ts";
import { Routine } from "./routine.ts";

/** Call it before the network starts, so that the pools are saved after it has stopped. */
export async function keepPools(
  chain: Chain,
  pools: Pools,
  store: ChainStore,
  logger: Logger,
  cleanup: Cleanup,
): Promise<void> {
  cleanup.closing(new SavedOperations(chain, pools, store, logger));
  await restoreVotes(chain, pools, store).catch((error) => {
    logger.warn({ cause: describeError(error) }, "The saved votes could not be read");
  });
  cleanup.add(() => saveVotes(chain, pools, store));
}

export async function keepRecipients(
  chain: Chain,
  { feeRecipients }: Producer,
  store: ChainStore,
  logger: Logger,
  cleanup: Cleanup,
): Promise<void> {
  const { clock } = chain;
  await restoreRecipients(feeRecipients, clock, store);
  cleanup.add(() => saveRecipients(feeRecipients, clock, store));
  let savedEpoch: number | undefined;
  const save = async (): Promise<void> => {
    if (savedEpoch === clock.currentEpoch || feeRecipients.isEmpty || chain.diskTrouble !== undefined) return;
    savedEpoch = clock.currentEpoch;
    await saveRecipients(feeRecipients, clock, store);
  };
  cleanup.closing(new Routine(clock, logger, "Could not save the fee recipients", save));
}
