// What is stored of a block or envelope whose transactions are left to the engine: the SHA-256 of its whole SSZ, and
// then the blinded block, or the envelope without transactions. Engines drop block access lists within days, so we keep those.
import { bytesEqual, concatBytes, type Hex, sha256 } from "@cresset/crypto";
import type { Payload, PayloadBody } from "@cresset/execution";
import {
  blindBlock,
  blindedTypes,
  decodeSignedBlock,
  encodeSignedBlock,
  isBlinded,
  type SignedBlindedBlock,
  type SignedBlock,
  type Spec,
  slotOfEncodedBlock,
} from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { processBlindedBlock, processBlock, SignatureBatch } from "@cresset/state-transition";
import type { ChainStore, Part, StoredBytes } from "@cresset/storage";

/** A block as we hold it. It serves whoever has no use for the transactions. */
export type Outline = SignedBlock | SignedBlindedBlock;

const DIGEST_BYTES = 32;

function decodeBlinded(spec: Spec, slim: Uint8Array): SignedBlindedBlock {
  const bytes = slim.subarray(DIGEST_BYTES);
  return blindedTypes(spec, spec.forkAtSlot(slotOfEncodedBlock(bytes))).SignedBlindedBeaconBlock.deserialize(bytes);
}

export async function readOutline(
  { spec, store }: { spec: Spec; store: ChainStore },
  root: Hex,
): Promise<Outline | undefined> {
  const stored = await store.block(root);
  return stored && (stored.isSlim ? decodeBlinded(spec, stored.bytes) : decodeSignedBlock(spec, stored.bytes));
}

/** For a block that was verified before. */
export function processOutline(state: BeaconState, block: Outline["message"]): void {
  if (!isBlinded(block)) processBlock(state, block, new SignatureBatch(false));
  else if (isStateFrom(state, "bellatrix") && !isStateFrom(state, "gloas"))
    processBlindedBlock(state, block, new SignatureBatch(false));
  else throw new RangeError(`${state.forkName} has no blinded blocks`);
}

/** Nothing for a block that holds none. */
export function payloadIn(spec: Spec, part: Part, bytes: Uint8Array): Payload | undefined {
  if (part === "payload") return spec.types.gloas.SignedExecutionPayloadEnvelope.deserialize(bytes).message.payload;
  const { body } = decodeSignedBlock(spec, bytes).message;
  return "executionPayload" in body ? body.executionPayload : undefined;
}

export function makeSlim(spec: Spec, part: Part, bytes: Uint8Array): Uint8Array {
  if (part === "payload") {
    const type = spec.types.gloas.SignedExecutionPayloadEnvelope;
    const envelope = type.deserialize(bytes);
    envelope.message.payload.transactions = [];
    return concatBytes([sha256(bytes), type.serialize(envelope)]);
  }
  const { message, signature } = decodeSignedBlock(spec, bytes);
  const type = blindedTypes(spec, spec.forkAtSlot(message.slot)).SignedBlindedBeaconBlock;
  return concatBytes([sha256(bytes), type.serialize({ message: blindBlock(spec, message), signature })]);
}

export function isStoredFormOf({ isSlim, bytes }: StoredBytes, whole: Uint8Array): boolean {
  return isSlim ? bytesEqual(bytes.subarray(0, DIGEST_BYTES), sha256(whole)) : bytesEqual(bytes, whole);
}

export interface SlimMessage {
  readonly blockHash: Uint8Array;
  /** The whole SSZ, unless the body is not the one that was taken out. */
  fill(body: PayloadBody): Uint8Array | undefined;
}

export function readSlim(spec: Spec, part: Part, slim: Uint8Array): SlimMessage {
  const ifTrue = (bytes: Uint8Array): Uint8Array | undefined =>
    bytesEqual(sha256(bytes), slim.subarray(0, DIGEST_BYTES)) ? bytes : undefined;
  if (part === "payload") {
    const type = spec.types.gloas.SignedExecutionPayloadEnvelope;
    const { message, signature } = type.deserialize(slim.subarray(DIGEST_BYTES));
    const { payload } = message;
    return {
      blockHash: payload.blockHash,
      fill: ({ transactions }) =>
        ifTrue(type.serialize({ message: { ...message, payload: { ...payload, transactions } }, signature })),
    };
  }
  const { message, signature } = decodeBlinded(spec, slim);
  const { body, ...fields } = message;
  return {
    blockHash: body.executionPayloadHeader.blockHash,
    fill(found) {
      const whole: SignedBlock["message"] = spec.typeOf(spec.forkAtSlot(message.slot), "BeaconBlock").defaultValue();
      Object.assign(whole, fields);
      Object.assign(whole.body, body, { executionPayload: { ...body.executionPayloadHeader, ...found } });
      return ifTrue(encodeSignedBlock(spec, { message: whole, signature }));
    },
  };
}
