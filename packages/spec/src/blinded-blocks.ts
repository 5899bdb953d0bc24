// A block with its payload's header in place of the payload. It has the same root, so one signature serves both.
import type { Type } from "@chainsafe/ssz";
import { type ForkBetween, type ForkName, isForkFrom } from "./forks.ts";
import type { Spec } from "./spec.ts";
import { container, signed } from "./ssz/building-blocks.ts";
import type { Value } from "./ssz/types.ts";

/** The forks whose blocks hold a payload. */
export type BlindedFork = ForkBetween<"bellatrix", "gloas">;

export type BlindedBody<Fork extends BlindedFork = BlindedFork> = Fork extends BlindedFork
  ? Omit<Value<"BeaconBlockBody", Fork>, "executionPayload"> & {
      executionPayloadHeader: Value<"ExecutionPayloadHeader", BlindedFork>;
    }
  : never;

export type BlindedBlock = Omit<Value<"BeaconBlock", "phase0">, "body"> & { body: BlindedBody };

export interface SignedBlindedBlock {
  message: BlindedBlock;
  signature: Uint8Array;
}

export interface BlindedTypes {
  readonly BlindedBeaconBlockBody: Type<BlindedBody>;
  readonly BlindedBeaconBlock: Type<BlindedBlock>;
  readonly SignedBlindedBeaconBlock: Type<SignedBlindedBlock>;
}

export function isBlindedFork(fork: ForkName): fork is BlindedFork {
  return isForkFrom(fork, "bellatrix") && !isForkFrom(fork, "gloas");
}

const typesByBody = new WeakMap<object, BlindedTypes>();

/** Throws for a fork whose blocks hold no payload. */
export function blindedTypes(spec: Spec, fork: ForkName): BlindedTypes {
  if (!isBlindedFork(fork)) throw new RangeError(`${fork} has no blinded blocks`);
  const { BeaconBlockBody, ExecutionPayloadHeader } = spec.types[fork];
  const known = typesByBody.get(BeaconBlockBody);
  if (known !== undefined) return known;
  const fields = Object.entries<Type<unknown>>(BeaconBlockBody.fields).map(([name, type]) =>
    name === "executionPayload" ? ["executionPayloadHeader", ExecutionPayloadHeader] : [name, type],
  );
  const untyped: Type<unknown> = container("BlindedBeaconBlockBody", Object.fromEntries(fields));
  const body = untyped as Type<BlindedBody>;
  const block = container("BlindedBeaconBlock", { ...spec.types.phase0.BeaconBlock.fields, body });
  const types = { BlindedBeaconBlockBody: body, BlindedBeaconBlock: block, SignedBlindedBeaconBlock: signed(block) };
  typesByBody.set(BeaconBlockBody, types);
  return types;
}

export function payloadHeaderOf(
  spec: Spec,
  payload: Value<"ExecutionPayload", BlindedFork>,
): Value<"ExecutionPayloadHeader", BlindedFork> {
  const lists = spec.types.capella.ExecutionPayload.fields;
  const transactionsRoot = lists.transactions.hashTreeRoot(payload.transactions);
  if (!("withdrawals" in payload)) {
    const { transactions: _transactions, ...fields } = payload;
    return { ...fields, transactionsRoot };
  }
  const { transactions: _transactions, withdrawals, ...fields } = payload;
  return { ...fields, transactionsRoot, withdrawalsRoot: lists.withdrawals.hashTreeRoot(withdrawals) };
}

export function isBlinded(block: Value<"BeaconBlock"> | BlindedBlock): block is BlindedBlock {
  return "executionPayloadHeader" in block.body;
}

/** Throws for a block that holds no payload, nor its header. */
export function blindBlock(spec: Spec, block: Value<"BeaconBlock"> | BlindedBlock): BlindedBlock {
  if (isBlinded(block)) return block;
  if (!("executionPayload" in block.body)) throw new RangeError(`the block of slot ${block.slot} holds no payload`);
  const { executionPayload, ...rest } = block.body;
  return { ...block, body: { ...rest, executionPayloadHeader: payloadHeaderOf(spec, executionPayload) } };
}
