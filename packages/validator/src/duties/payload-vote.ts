import type { Value } from "@cresset/spec";
import type { Tally } from "../outcomes.ts";
import type { Signable } from "../signer.ts";
import type { SlotContext } from "./slot-context.ts";

/** A vote for the payload can leave at once. One against it waits for the deadline, as the rest may still come. */
async function settledData(context: SlotContext): Promise<Value<"PayloadAttestationData"> | undefined> {
  const { api, slot, signal } = context;
  const early = (await api.producePayloadAttestationData({ slot }, signal))?.data;
  if (early?.payloadPresent && early.blobDataAvailable) return early;
  await context.until(context.deadlines.payloadAttestation);
  return (await api.producePayloadAttestationData({ slot }, signal))?.data;
}

async function castPayloadVotes(context: SlotContext, tally: Tally): Promise<void> {
  const { api, slot, signal } = context;
  const duties = (await (await context.roster()).payload.get(context.epoch, signal)).filter(
    (duty) => duty.slot === slot,
  );
  const data = duties.length === 0 ? undefined : await settledData(context);
  if (data === undefined) return;
  if (data.slot !== BigInt(slot))
    throw new Error(`Asked for a payload vote in slot ${slot}, but got slot ${data.slot}`);

  const signable: Signable = { kind: "payloadVote", message: data };
  const votes = tally.signed(await context.signer.signEach(duties, () => signable), (signature, at) => ({
    validatorIndex: BigInt(duties[at].validatorIndex),
    data,
    signature,
  }));
  await tally.publish(votes, (body) => api.submitPayloadAttestationMessages({ body }, signal));
}

export async function voteOnPayload(context: SlotContext): Promise<void> {
  await context.watch.untilPayload(context.slot, context.deadlines.payloadAttestation, context.signal);
  await context.perform("payload_vote", (tally) => castPayloadVotes(context, tally));
}
