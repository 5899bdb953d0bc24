// Asks a node for a block, and checks that it is the one that we asked for.
import type { BeaconClient, BlockContents, SlotDuty } from "@cresset/api";
import { bytesEqual, isAllZero } from "@cresset/crypto";
import {
  type BlindedBlock,
  BUILDER_INDEX_SELF_BUILD,
  blindedTypes,
  headerOf,
  traitsOf,
  type Value,
} from "@cresset/spec";
import { WrongAnswer } from "../nodes/node-link.ts";
import { orElseRoute } from "../nodes/older-routes.ts";
import type { SlotContext } from "./slot-context.ts";

export interface Order {
  readonly duty: SlotDuty;
  readonly randaoReveal: Uint8Array;
  readonly graffiti: Uint8Array | undefined;
  readonly builderBoostFactor: bigint;
}

export interface Offer {
  readonly header: Value<"BeaconBlockHeader">;
  readonly contents: BlockContents | BlindedBlock;
}

type Payload = Pick<Value<"ExecutionPayload">, "feeRecipient" | "timestamp" | "blockHash">;

/** Nothing before the merge, or for a builder's bid. */
function payloadOf(contents: Offer["contents"]): Payload | undefined {
  if (!("block" in contents)) return contents.body.executionPayloadHeader;
  const { body } = contents.block;
  const payload = "executionPayload" in body ? body.executionPayload : contents.executionPayloadEnvelope?.payload;
  return payload === undefined || isAllZero(payload.blockHash) ? undefined : payload;
}

/** Who is paid, where the block tells. Before Gloas a builder names itself, and pays by a transaction that we cannot see. */
export function feeRecipientOf({ contents }: Offer): Uint8Array | undefined {
  if (!("block" in contents)) return undefined;
  const { body } = contents.block;
  const bid = "signedExecutionPayloadBid" in body ? body.signedExecutionPayloadBid.message : undefined;
  return payloadOf(contents)?.feeRecipient ?? bid?.feeRecipient;
}

async function produce(
  api: BeaconClient,
  { slot, fork, signal }: SlotContext,
  { randaoReveal, graffiti, builderBoostFactor }: Order,
): Promise<{ version: string; data: Offer["contents"] }> {
  const request = { slot, randaoReveal, graffiti, builderBoostFactor };
  if (!traitsOf(fork).hasSeparatePayload) return api.produceBlockV3(request, signal);
  const body = { minBid: 0n, builderBoostFactor, builders: [] };
  return orElseRoute<{ version: string; data: BlockContents }>(
    api.produceBlockV4({ ...request, includePayload: true }, signal),
    () => api.produceBlockV4WithBuilders({ ...request, includePayload: true, body }, signal),
  );
}

function checkEnvelope({ spec }: SlotContext, header: Offer["header"], contents: BlockContents): void {
  const { block, executionPayloadEnvelope: envelope } = contents;
  if (!("signedExecutionPayloadBid" in block.body)) return;
  const bid = block.body.signedExecutionPayloadBid.message;
  if (envelope === undefined) {
    if (Number(bid.builderIndex) !== Number(BUILDER_INDEX_SELF_BUILD)) return;
    throw new WrongAnswer("The node built the payload itself, but left it out");
  }
  const isOfBlock = bytesEqual(envelope.beaconBlockRoot, spec.types.phase0.BeaconBlockHeader.hashTreeRoot(header));
  if (isOfBlock && bytesEqual(envelope.payload.blockHash, bid.blockHash)) return;
  throw new WrongAnswer("The node's payload is for another block than the one it made");
}

export async function askForBlock(api: BeaconClient, context: SlotContext, order: Order): Promise<Offer> {
  const { spec, slotClock, slot, fork } = context;
  const { validatorIndex } = order.duty;
  const { version, data: contents } = await produce(api, context, order);
  const block = "block" in contents ? contents.block : contents;
  if (version !== fork || block.slot !== BigInt(slot) || block.proposerIndex !== BigInt(validatorIndex)) {
    throw new WrongAnswer(
      `Asked for a ${fork} block for validator ${validatorIndex} in slot ${slot}, but the node made ` +
        `a ${version} block for validator ${block.proposerIndex} in slot ${block.slot}`,
    );
  }
  if (!bytesEqual(block.body.randaoReveal, order.randaoReveal)) {
    throw new WrongAnswer("The node's block does not hold our RANDAO reveal");
  }
  const timestamp = payloadOf(contents)?.timestamp;
  if (timestamp !== undefined && timestamp !== spec.timestampAt(BigInt(slotClock.genesisTime), slot)) {
    throw new WrongAnswer(
      `The node's payload has the time ${timestamp}, which is not that of slot ${slot} on our chain`,
    );
  }
  if ("block" in contents) {
    const header = headerOf(spec, contents.block);
    checkEnvelope(context, header, contents);
    return { header, contents };
  }
  const { body, ...fields } = contents;
  return {
    header: { ...fields, bodyRoot: blindedTypes(spec, fork).BlindedBeaconBlockBody.hashTreeRoot(body) },
    contents,
  };
}
