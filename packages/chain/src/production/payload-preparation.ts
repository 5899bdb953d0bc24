// An engine that is asked for a payload the moment it was ordered hands over an empty one. So the order goes out
// before the slot; the proposal repeats it, and the engine recognises the payload that it has been filling.
import { type Cancel, describeError } from "@cresset/spec";
import { proposerAt } from "@cresset/state-transition";
import type { Logger } from "pino";
import type { Chain } from "../chain.ts";
import { orderPayload, planPayload } from "./payload-order.ts";
import type { Producer } from "./producer.ts";
import { planProposal } from "./proposal.ts";

/** The next slot's state is prepared then too. */
const SHARE_OF_SLOT = 0.75;
/** Further behind the clock we are syncing, and the next slot's state is not at hand. */
const MAX_EPOCHS_BEHIND = 2;

export function preparePayloads(chain: Chain, producer: Producer, log: Logger): Cancel {
  const { spec, clock } = chain;
  const { feeRecipients, events } = producer;
  const time = Math.floor(spec.config.SLOT_DURATION_MS * SHARE_OF_SLOT);
  let announced = "";

  /** Builders who listen hear of every slot, and as soon as it has a parent. */
  async function prepare(slot: number, isTimeToOrder: boolean): Promise<void> {
    const { head } = chain;
    const isHeard = events.isHeard("payloadPlan");
    const mayOrder = isTimeToOrder && !feeRecipients.isEmpty;
    if (!(isHeard || mayOrder) || head.optimistic || slot - head.slot > spec.startSlot(MAX_EPOCHS_BEHIND)) return;
    const proposer = proposerAt(await chain.stateAt(head.root, slot, "small"));
    const isOurs = mayOrder && feeRecipients.registeredBy(proposer) !== undefined;
    if (!isHeard && !isOurs) return;
    const proposal = await planProposal(chain, slot);
    const plan = await planPayload(chain, proposal, () => producer.wishesFor(proposal));
    if (plan === undefined) return;
    const key = `${slot} ${proposal.parent.root} ${proposal.parent.payloadStatus}`;
    if (key !== announced) events.emit("payloadPlan", plan);
    announced = key;
    if (isOurs) await orderPayload(chain, plan);
  }

  function prepareAfter(slot: number, isTimeToOrder: boolean): void {
    prepare(slot + 1, isTimeToOrder).catch((error) =>
      log.debug({ error: describeError(error) }, "Could not order a payload ahead"),
    );
  }

  const cancels = [
    clock.everySlot((slot) => prepareAfter(slot, true), time),
    chain.events.on("head", ({ head }) => {
      const isTimeToOrder = clock.elapsedIn(clock.currentSlot) >= time;
      if (isTimeToOrder || head.slot === clock.currentSlot) prepareAfter(clock.currentSlot, isTimeToOrder);
    }),
  ];
  return () => {
    for (const cancel of cancels) cancel();
  };
}
