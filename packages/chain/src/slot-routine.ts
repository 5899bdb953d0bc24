// What the chain does of its own accord: with each slot, and after each change of head.
import type { Cancel } from "@cresset/spec";
import { prepareCommittees } from "@cresset/state-transition";
import type { BackgroundWork } from "./background-work.ts";
import type { ChainContext } from "./context.ts";
import type { EngineDriver } from "./engine-driver.ts";
import type { Importer } from "./import/importer.ts";
import type { Writer } from "./import/writer.ts";
import type { StateKeeper } from "./states/state-keeper.ts";

/** By now the slot's block has nearly always come, and there is still time for an epoch's processing. */
const PREPARATION_SHARE_OF_SLOT = 0.75;
/** Further behind the clock we are syncing. Through a run of empty epochs, each prepared state leads to the next. */
const MAX_PREPARATION_EPOCHS = 2;

interface Routine {
  readonly context: ChainContext;
  readonly writer: Writer;
  readonly importer: Importer;
  readonly keeper: StateKeeper;
  readonly driver: EngineDriver | undefined;
  readonly background: BackgroundWork;
}

export function runSlotRoutine({ context, writer, importer, keeper, driver, background }: Routine): Cancel {
  const { spec, clock, events, states } = context;
  const notifyEngine = (): void => driver && background.start("Could not update the execution client", driver.notify());

  const preparationTime = Math.floor(spec.config.SLOT_DURATION_MS * PREPARATION_SHARE_OF_SLOT);
  const beginSlot = (): void => {
    background.start("Could not update the head", writer.update().then(notifyEngine));
    importer.release();
  };
  const prepareNextSlot = (slot: number): void => {
    const next = { root: writer.head.root, slot: slot + 1 };
    if (writer.head.state.slot >= next.slot || !states.isNear(next, MAX_PREPARATION_EPOCHS)) return;
    background.start("Could not prepare the next slot's state", states.at(next, "small").then(prepareCommittees));
  };

  const cancels = [
    clock.everySlot(beginSlot),
    clock.everySlot(prepareNextSlot, preparationTime),
    events.on("head", ({ head }) => {
      notifyEngine();
      background.start("Could not store a state", keeper.follow(head));
      const isLate = head.slot === clock.currentSlot && clock.elapsedIn(head.slot) >= preparationTime;
      if (isLate) prepareNextSlot(head.slot);
    }),
  ];
  notifyEngine();
  return () => {
    for (const cancel of cancels) cancel();
  };
}
