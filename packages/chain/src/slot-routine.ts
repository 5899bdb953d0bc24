// What the chain does of its own accord: with each slot, and after each change of head.

import { setImmediate as nextTurn } from "node:timers/promises";
import type { KeySummer } from "@cresset/crypto";
import type { Cancel } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { prepareCommittees, sumCommitteeKeys, unrealizedCheckpoints } from "@cresset/state-transition";
import type { BackgroundWork } from "./background-work.ts";
import type { Confirmer } from "./confirmer.ts";
import type { ChainContext } from "./context.ts";
import type { DepositChecker } from "./deposit-checker.ts";
import type { EngineDriver } from "./engine-driver.ts";
import type { Importer } from "./import/importer.ts";
import type { Writer } from "./import/writer.ts";
import type { CommitteeStates } from "./states/committee-states.ts";
import type { StateKeeper } from "./states/state-keeper.ts";

/** By now the slot's block has nearly always come, and there is still time for an epoch's processing. */
const PREPARATION_SHARE_OF_SLOT = 0.75;
/** In every fork, this lies between the slot's votes and its aggregates. */
const LULL_SHARE_OF_SLOT = 0.42;
/** Further behind the clock we are syncing. Through a run of empty epochs, each prepared state leads to the next. */
const MAX_PREPARATION_EPOCHS = 2;

interface Routine {
  readonly context: ChainContext;
  readonly writer: Writer;
  readonly importer: Importer;
  readonly keeper: StateKeeper;
  readonly committees: CommitteeStates;
  readonly deposits: DepositChecker;
  readonly keySummer: KeySummer | undefined;
  readonly driver: EngineDriver | undefined;
  readonly confirmer: Confirmer | undefined;
  readonly background: BackgroundWork;
}

/** Leaves on the state what its block's import would otherwise work out. */
async function warm(state: BeaconState): Promise<void> {
  for (const step of [prepareCommittees, unrealizedCheckpoints]) {
    await nextTurn();
    step(state);
  }
}

export function runSlotRoutine(routine: Routine): Cancel {
  const { context, writer, importer, keeper, committees, deposits, keySummer, driver, confirmer, background } = routine;
  const { spec, clock, events, states } = context;
  const notifyEngine = (): void => driver && background.start("Could not update the execution client", driver.notify());
  const checkAhead = (check: Promise<void>): void => background.start("Could not check deposits ahead", check);

  const preparationTime = Math.floor(spec.config.SLOT_DURATION_MS * PREPARATION_SHARE_OF_SLOT);
  const beginSlot = (): void => {
    const confirmed = writer.update().then((head) => confirmer?.run(head));
    background.start("Could not update the head", confirmed.finally(notifyEngine));
    importer.release();
    committees.dropBefore(clock.currentEpoch - 2);
  };
  const prepareNextSlot = (slot: number): void => {
    const next = { root: writer.head.root, slot: slot + 1 };
    if (writer.head.state.slot >= next.slot || !states.isNear(next, MAX_PREPARATION_EPOCHS)) return;
    background.start("Could not prepare the next slot's state", states.at(next, "small").then(warm));
  };

  const useLull = (slot: number): void => {
    const { state } = writer.head;
    if (writer.head.slot === slot) prepareNextSlot(slot);
    if (keySummer === undefined || Math.abs(spec.epochAt(slot) - state.epoch) > 1) return;
    background.start("Could not sum the committees' keys ahead", sumCommitteeKeys(state, slot, keySummer));
  };

  const cancels = [
    clock.everySlot(beginSlot),
    clock.everySlot(useLull, Math.floor(spec.config.SLOT_DURATION_MS * LULL_SHARE_OF_SLOT)),
    driver?.followRestarts(background),
    clock.everySlot(prepareNextSlot, preparationTime),
    events.on("head", ({ head }) => {
      notifyEngine();
      background.start("Could not store a state", keeper.follow(head));
      checkAhead(deposits.follow(head.state));
      const isLate = head.slot === clock.currentSlot && clock.elapsedIn(head.slot) >= preparationTime;
      if (isLate) prepareNextSlot(head.slot);
    }),
    events.on("payload", ({ envelope }) => checkAhead(deposits.checkBuilderDeposits(writer.head.state, envelope))),
  ];
  checkAhead(deposits.follow(writer.head.state));
  notifyEngine();
  return () => {
    for (const cancel of cancels) cancel?.();
  };
}
