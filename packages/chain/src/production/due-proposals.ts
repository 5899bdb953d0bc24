import { sleepUntil } from "@cresset/spec";
import { proposerAt } from "@cresset/state-transition";
import type { Logger } from "pino";
import type { Chain } from "../chain.ts";
import { StateUnavailable } from "../states/state-errors.ts";
import type { FeeRecipients } from "./fee-recipients.ts";

const SLOTS_AHEAD = 2;
/** Three slots of mainnet. Launchers allow a minute for the whole stop. */
const MAX_WAIT_MS = 36_000;
/** For the block and its columns to leave, and to be asked for. */
const LINGERING_SHARE_OF_SLOT = 1 / 6;

/** The last of the next slots in which a validator that has named its fee recipient here is still to propose. */
async function lastDueSlot(chain: Chain, recipients: FeeRecipients): Promise<number | undefined> {
  const { clock, head } = chain;
  if (recipients.isEmpty || head.optimistic) return undefined;
  for (let slot = clock.currentSlot + SLOTS_AHEAD; slot >= Math.max(clock.currentSlot, head.slot, 1); slot--) {
    if (clock.startOf(slot + 1) - clock.clock.now() > MAX_WAIT_MS) continue;
    const state = await chain.stateAt(head.root, slot, "small").catch((error) => {
      if (!(error instanceof StateUnavailable)) throw error;
    });
    if (state && recipients.registeredBy(proposerAt(state)) !== undefined) return slot;
  }
  return undefined;
}

/** Resolves once no proposal is due: its block, and under Gloas its payload, is out, or its slot is over. */
export async function finishProposals(chain: Chain, recipients: FeeRecipients, log: Logger): Promise<void> {
  const { spec, clock, events, forkChoice } = chain;
  const slot = await lastDueSlot(chain, recipients);
  if (slot === undefined) return;
  log.info({ slot }, "A proposal is due, and the node stops after it");
  const proposed = new AbortController();
  const check = (): void => {
    if (forkChoice.blocks.some((block) => block.slot === slot && block.payload !== "missing")) proposed.abort();
  };
  const cancels = [events.on("block", check), events.on("payload", check)];
  check();
  const end = clock.startOf(slot + 1);
  await sleepUntil(clock.clock, end, proposed.signal);
  for (const cancel of cancels) cancel();
  const lingering = Math.ceil(spec.config.SLOT_DURATION_MS * LINGERING_SHARE_OF_SLOT);
  await sleepUntil(clock.clock, Math.min(end, clock.clock.now() + lingering), new AbortController().signal);
}
