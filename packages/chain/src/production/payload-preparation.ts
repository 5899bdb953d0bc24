// An engine that is asked for a payload the moment it was ordered hands over an empty one. So the order goes out
// before the slot; the proposal repeats it, and the engine recognises the payload that it has been filling.
import { type Cancel, describeError } from "@cresset/spec";
import { proposerAt } from "@cresset/state-transition";
import type { Logger } from "pino";
import type { Chain } from "../chain.ts";
import type { FeeRecipients } from "./fee-recipients.ts";
import { orderPayload } from "./payload-order.ts";
import { planProposal } from "./proposal.ts";

/** The next slot's state is prepared then too. */
const SHARE_OF_SLOT = 0.75;
/** Further behind the clock we are syncing, and the next slot's state is not at hand. */
const MAX_EPOCHS_BEHIND = 2;

export function preparePayloads(chain: Chain, feeRecipients: FeeRecipients, log: Logger): Cancel {
  const { spec, clock } = chain;
  const time = Math.floor(spec.config.SLOT_DURATION_MS * SHARE_OF_SLOT);

  async function prepare(slot: number): Promise<void> {
    const { head } = chain;
    if (feeRecipients.isEmpty || head.optimistic || slot - head.slot > spec.startSlot(MAX_EPOCHS_BEHIND)) return;
    const recipient = feeRecipients.registeredBy(proposerAt(await chain.stateAt(head.root, slot, "small")));
    if (recipient !== undefined) await orderPayload(chain, await planProposal(chain, slot), () => recipient);
  }

  function prepareAfter(slot: number): void {
    prepare(slot + 1).catch((error) => log.debug({ error: describeError(error) }, "Could not order a payload ahead"));
  }

  const cancels = [
    clock.everySlot(prepareAfter, time),
    chain.events.on("head", () => {
      if (clock.elapsedIn(clock.currentSlot) >= time) prepareAfter(clock.currentSlot);
    }),
  ];
  return () => {
    for (const cancel of cancels) cancel();
  };
}
