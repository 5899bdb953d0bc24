// From Gloas on, a proposer tells builders and its own node whom to pay and which gas limit to aim for.

import { decidingEpoch } from "@cresset/api";
import { toHex } from "@cresset/crypto";
import { traitsOf } from "@cresset/spec";
import type { Tally } from "../outcomes.ts";
import { gasLimitOf } from "../settings/key-settings.ts";
import type { SlotContext } from "./slot-context.ts";

export class PreferenceSender {
  /** By proposal slot. Peers pass on only the first for a dependent root, so a later change of settings is not sent. */
  private readonly sent = new Map<number, string>();

  /** Covers this epoch and the next, so the first are sent an epoch before the fork. */
  async send(context: SlotContext): Promise<void> {
    const { spec, slot, epoch } = context;
    for (const each of this.sent.keys()) if (each <= slot) this.sent.delete(each);
    for (const each of [epoch, epoch + 1]) {
      if (!traitsOf(spec.forkAtEpoch(each)).hasSeparatePayload || decidingEpoch(spec, "proposer", each) > epoch)
        continue;
      await context.perform("preferences", (tally) => this.sendFor(each, context, tally));
    }
  }

  private async sendFor(epoch: number, context: SlotContext, tally: Tally): Promise<void> {
    const { spec, nodes, settings, slotClock, signal } = context;
    const { duties, dependsOn } = await (await context.roster()).proposer.withRoot(epoch, signal);
    if (dependsOn === undefined) return;
    const mark = `${toHex(dependsOn.root)} ${nodes.revision}`;
    const due = duties.flatMap(({ pubkey, validatorIndex, slot }) => {
      const chosen = settings.of(toHex(pubkey));
      const { feeRecipient } = chosen;
      if (slot <= slotClock.currentSlot || this.sent.get(slot) === mark || feeRecipient === undefined) return [];
      const place = {
        dependentRoot: dependsOn.root,
        proposalSlot: BigInt(slot),
        validatorIndex: BigInt(validatorIndex),
      };
      return [{ pubkey, message: { ...place, feeRecipient, targetGasLimit: gasLimitOf(spec, chosen, epoch) } }];
    });
    await tally.publishSigned(
      context.signer.at(spec.startSlot(epoch)).signEach(due, ({ message }) => ({ kind: "preferences", message })),
      (signature, at) => ({ message: due[at].message, signature }),
      async (body) => {
        await nodes.publish("subscriptions", (api) => api.submitProposerPreferences({ body }, signal), signal);
        for (const { message } of body) this.sent.set(Number(message.proposalSlot), mark);
      },
    );
  }
}
