import type { BlockContents, SlotDuty } from "@cresset/api";
import { bytesEqual } from "@cresset/crypto";
import { blockRootOf, headerOf, isForkFrom, type SignedBlock } from "@cresset/spec";
import type { Tally } from "../outcomes.ts";
import type { SlotContext } from "./slot-context.ts";

interface Proposal extends BlockContents {
  readonly duty: SlotDuty;
}

async function produce(context: SlotContext, duty: SlotDuty, graffiti?: Uint8Array): Promise<BlockContents> {
  const { api, slot, signal } = context;
  const randaoReveal = await context.signer.sign(duty, { kind: "randaoReveal", message: BigInt(context.epoch) });
  // The factor of zero asks for the node's own payload, since we do not sign blinded blocks.
  const request = { slot, randaoReveal, graffiti, builderBoostFactor: 0n };
  const { version, data } = isForkFrom(context.fork, "gloas")
    ? await api.produceBlockV4({ ...request, includePayload: true }, signal)
    : await api.produceBlockV3(request, signal);
  if (!("block" in data)) throw new Error("The node has only a builder's payload, and we do not sign blinded blocks");
  const { block } = data;
  if (version !== context.fork || block.slot !== BigInt(slot) || block.proposerIndex !== BigInt(duty.validatorIndex)) {
    throw new Error(
      `Asked for a ${context.fork} block for validator ${duty.validatorIndex} in slot ${slot}, but the node made ` +
        `a ${version} block for validator ${block.proposerIndex} in slot ${block.slot}`,
    );
  }
  return data;
}

async function proposeBlock(context: SlotContext, tally: Tally, graffiti?: Uint8Array): Promise<Proposal | undefined> {
  const { api, slot, signal } = context;
  const duties = await (await context.roster()).proposer.get(context.epoch, signal);
  const duty = duties.find((each) => each.slot === slot);
  // Slot 0 belongs to the genesis block.
  if (duty === undefined || slot === 0) return undefined;

  const contents = await produce(context, duty, graffiti);
  const { block, kzgProofs, blobs } = contents;
  const signature = await context.signer.sign(duty, { kind: "block", message: headerOf(context.spec, block) });
  const signedBlock: SignedBlock = { message: block, signature };
  const { status } = await api.publishBlockV2({ body: { signedBlock, kzgProofs, blobs } }, signal);
  if (status === 202) tally.failures.push("The node broadcast the block, but could not import it");
  else tally.published++;
  return { ...contents, duty };
}

/** From Gloas on, a proposer whose node built the payload is also its builder, and must publish it. */
async function revealPayload(context: SlotContext, tally: Tally, proposal: Proposal | undefined): Promise<void> {
  if (proposal?.executionPayloadEnvelope === undefined) return;
  const { duty, block, executionPayloadEnvelope: message, kzgProofs, blobs } = proposal;
  if (!bytesEqual(message.beaconBlockRoot, blockRootOf(context.spec, block))) {
    throw new Error("The node's payload is for another block than the one it made");
  }
  const signature = await context.signer.sign(duty, { kind: "envelope", message });
  const body = { signedEnvelope: { message, signature }, blobData: { kzgProofs, blobs } };
  const { status } = await context.api.publishExecutionPayloadEnvelope({ body }, context.signal);
  if (status === 202) tally.failures.push("The node broadcast the payload, but could not import it");
  else tally.published++;
}

export async function propose(context: SlotContext, graffiti?: Uint8Array): Promise<void> {
  const proposal = await context.perform("proposal", (tally) => proposeBlock(context, tally, graffiti));
  if (isForkFrom(context.fork, "gloas")) {
    await context.perform("reveal", (tally) => revealPayload(context, tally, proposal));
  }
}
