import type { Value } from "@cresset/spec";
import { WrongAnswer } from "../nodes/node-link.ts";
import type { Answered } from "../nodes/node-set.ts";
import type { Tally } from "../outcomes.ts";
import type { Signable } from "../signing/requests.ts";
import type { SlotContext } from "./slot-context.ts";

/** It holds nothing if the slot has no block to vote on. */
type Opinion = Answered<Value<"PayloadAttestationData"> | undefined>;

function askForData({ nodes, slot, signal }: SlotContext): Promise<Opinion> {
  return nodes.first(async (api) => {
    const data = (await api.producePayloadAttestationData({ slot }, signal))?.data;
    if (data === undefined || data.slot === BigInt(slot)) return data;
    throw new WrongAnswer(`Asked for a payload vote in slot ${slot}, but got slot ${data.slot}`);
  }, signal);
}

/** A vote for the payload can leave at once. One against it waits for the deadline, as the rest may still come. */
async function settledData(context: SlotContext): Promise<Opinion> {
  const early = await askForData(context).catch(() => undefined);
  if (early?.value?.payloadPresent && early.value.blobDataAvailable) return early;
  await context.until(context.deadlines.payloadAttestation);
  return askForData(context);
}

async function castPayloadVotes(context: SlotContext, tally: Tally): Promise<void> {
  const { nodes, slot, signal } = context;
  const ofEpoch = await (await context.roster()).payload.get(context.epoch, signal);
  const duties = ofEpoch.filter((duty) => duty.slot === slot);
  if (duties.length === 0) return;
  const { node, value: data } = await settledData(context).catch((error) => tally.failAll(duties.length, error));
  if (data === undefined) return;

  const signable: Signable = { kind: "payloadVote", message: data };
  await tally.publishSigned(
    context.signer.signEach(duties, () => signable),
    (signature, at) => ({ validatorIndex: BigInt(duties[at].validatorIndex), data, signature }),
    (body) =>
      nodes.publish("attestations", (api) => api.submitPayloadAttestationMessages({ body }, signal), signal, {
        prefer: [node],
      }),
  );
}

export async function voteOnPayload(context: SlotContext): Promise<void> {
  await context.watch.untilPayload(context.slot, context.deadlines.payloadAttestation, context.signal);
  await context.perform("payload_vote", (tally) => castPayloadVotes(context, tally));
}
