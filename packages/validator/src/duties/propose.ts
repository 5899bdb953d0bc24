import type { BlockContents, SlotDuty } from "@cresset/api";
import { bytesEqual, toHex } from "@cresset/crypto";
import { type SignedBlock, traitsOf } from "@cresset/spec";
import type { Request, Routing } from "../nodes/node-set.ts";
import type { Tally } from "../outcomes.ts";
import { graffitiBytes } from "../settings/key-settings.ts";
import { askForBlock, feeRecipientOf, type Offer, type Order } from "./offered-block.ts";
import type { SlotContext } from "./slot-context.ts";

interface Proposal extends BlockContents {
  readonly duty: SlotDuty;
  readonly routing: Routing;
}

/** Making a block, and importing one, take a node longer than any other request. */
const PATIENCE = 2;
/** A builder's bid and the node's own payload count alike. */
const EVEN_BOOST_FACTOR = 100n;

async function orderOf({ signer, settings, epoch }: SlotContext, duty: SlotDuty): Promise<Order> {
  const { graffiti, builder, builderBoostFactor = EVEN_BOOST_FACTOR } = settings.of(toHex(duty.pubkey));
  return {
    duty,
    randaoReveal: await signer.sign(duty, { kind: "randaoReveal", message: BigInt(epoch) }),
    graffiti: graffiti === undefined ? undefined : graffitiBytes(graffiti),
    builderBoostFactor: builder ? builderBoostFactor : 0n,
  };
}

/** The block is signed all the same, since its other rewards would be lost with it. */
function warnOfOtherRecipient(
  { settings, logger, slot }: SlotContext,
  duty: SlotDuty,
  offer: Offer,
  node: string,
): void {
  const [wanted, actual] = [settings.of(toHex(duty.pubkey)).feeRecipient, feeRecipientOf(offer)];
  if (wanted === undefined || actual === undefined || bytesEqual(wanted, actual)) return;
  const fields = { slot, validator: duty.validatorIndex, node, wanted: toHex(wanted), actual: toHex(actual) };
  logger.warn(fields, "The block pays another fee recipient than ours");
}

function publication({ contents }: Offer, signature: Uint8Array, signal: AbortSignal): Request<{ status: number }> {
  if (!("block" in contents))
    return (api) => api.publishBlindedBlockV2({ body: { message: contents, signature } }, signal);
  const { block: message, kzgProofs, blobs } = contents;
  const signedBlock: SignedBlock = { message, signature };
  return (api) => api.publishBlockV2({ body: { signedBlock, kzgProofs, blobs } }, signal);
}

async function proposeBlock(context: SlotContext, tally: Tally): Promise<Proposal | undefined> {
  const { nodes, slot, signal } = context;
  const duties = await (await context.roster()).proposer.get(context.epoch, signal);
  const duty = duties.find((each) => each.slot === slot);
  // Slot 0 belongs to the genesis block.
  if (duty === undefined || slot === 0) return undefined;

  const order = await orderOf(context, duty);
  const { node, value: offer } = await nodes.first((api) => askForBlock(api, context, order), signal, {
    patience: PATIENCE,
  });
  warnOfOtherRecipient(context, duty, offer, node.name);
  const contents = "block" in offer.contents ? offer.contents : undefined;
  const signature = await context.signer.sign(duty, { kind: "block", message: offer.header, block: contents?.block });
  const routing = { prefer: [node], patience: PATIENCE };
  const { status } = await nodes.publish("blocks", publication(offer, signature, signal), signal, routing);
  // A builder publishes a blinded block's payload itself, so the node need not have it yet.
  if (status === 202 && contents !== undefined)
    tally.failures.push("The node broadcast the block, but could not import it");
  else tally.published++;
  return contents && { ...contents, duty, routing };
}

/** From Gloas on, a proposer whose node built the payload is also its builder, and must publish it. */
async function revealPayload(context: SlotContext, tally: Tally, proposal: Proposal | undefined): Promise<void> {
  if (proposal?.executionPayloadEnvelope === undefined) return;
  const { nodes, signal } = context;
  const { duty, executionPayloadEnvelope: message, kzgProofs, blobs, routing } = proposal;
  const signature = await context.signer.sign(duty, { kind: "envelope", message });
  const body = { signedEnvelope: { message, signature }, blobData: { kzgProofs, blobs } };
  const { status } = await nodes.publish(
    "blocks",
    (api) => api.publishExecutionPayloadEnvelope({ body }, signal),
    signal,
    routing,
  );
  if (status === 202) tally.failures.push("The node broadcast the payload, but could not import it");
  else tally.published++;
}

export async function propose(context: SlotContext): Promise<void> {
  const proposal = await context.perform("proposal", (tally) => proposeBlock(context, tally));
  if (traitsOf(context.fork).hasSeparatePayload) {
    await context.perform("reveal", (tally) => revealPayload(context, tally, proposal));
  }
}
