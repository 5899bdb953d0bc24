// The two ways to a chain's parts: from an anchor, or from what a store holds, mended if need be.
import { ForkChoice } from "@cresset/fork-choice";
import { attachCaches } from "@cresset/state-transition";
import { REBUILT_NAME } from "@cresset/storage";
import { type Anchor, readAnchorRecord, storeAnchor } from "./anchor.ts";
import { assemble, type ChainParts, restoreCore } from "./assembly.ts";
import { surveyHistory } from "./history/survey.ts";
import { ChainMetrics } from "./metrics.ts";
import type { ChainOptions } from "./options.ts";
import { migrateStates } from "./repair/format-one.ts";
import { recoverFooting } from "./repair/recovery.ts";
import { StateUnavailable } from "./states/state-errors.ts";

async function surveyIfRebuilt(options: ChainOptions): Promise<void> {
  if (await options.store.metadata(REBUILT_NAME)) await surveyHistory(options);
}

export async function startParts(options: ChainOptions, anchor: Anchor): Promise<ChainParts> {
  attachCaches(anchor.state, options.caches);
  await migrateStates(options, options.log);
  const footing = await storeAnchor(options, anchor);
  await surveyIfRebuilt(options);
  const metrics = ChainMetrics.of(options.registry);
  return assemble(options, await restoreCore(options, metrics, { ...footing, state: anchor.state }));
}

export async function resumeParts(options: ChainOptions): Promise<ChainParts | undefined> {
  const { spec, store, log } = options;
  const record = await readAnchorRecord(store);
  if (record === undefined) return undefined;
  await migrateStates(options, log);
  await surveyIfRebuilt(options);
  const metrics = ChainMetrics.of(options.registry);
  const snapshot = await store.forkChoice();
  const core =
    snapshot &&
    (await restoreCore(options, metrics, { record, forkChoice: ForkChoice.decode(spec, snapshot) }).catch((error) => {
      if (!(error instanceof StateUnavailable)) throw error;
      log.warn({ cause: error.message }, "No stored state leads to the head");
      return undefined;
    }));
  if (core !== undefined) return assemble(options, core);
  const footing = await recoverFooting(options, record);
  log.warn({ slot: footing.state.slot }, "Going on from the newest finalized state that is whole");
  return assemble(options, await restoreCore(options, metrics, footing));
}
