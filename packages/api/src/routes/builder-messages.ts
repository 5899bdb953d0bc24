// What validators, nodes and builders tell each other, beyond the consensus types.
import { ByteListType, type Type, type ValueOf } from "@chainsafe/ssz";
import { type BlindedFork, type ForkName, isBlindedFork, type Spec, ssz, traitsOf, type Value } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { type BodyCodec, sszBody } from "../wire/bodies.ts";
import { listOf } from "./votes.ts";

const MAX_BUILDERS = 64;

/** JSON has it as text, not as hex. */
class UrlType extends ByteListType {
  override fromJson(json: unknown): Uint8Array {
    if (typeof json !== "string") throw new RangeError("expected a URL");
    return this.deserialize(new TextEncoder().encode(json));
  }

  override toJson(bytes: Uint8Array): string {
    return new TextDecoder().decode(bytes);
  }
}

export const Registration = ssz.container("ValidatorRegistration", {
  feeRecipient: ssz.Bytes20,
  gasLimit: ssz.Uint64,
  timestamp: ssz.Uint64,
  pubkey: ssz.Bytes48,
});
const SignedRegistration = ssz.signed(Registration);

export const SignedRequestAuth = ssz.signed(
  ssz.progressiveContainer("RequestAuth", { data: new ByteListType(4096), slot: ssz.Uint64 }),
);

/** Both amounts are in Gwei. */
const BuilderEntry = ssz.progressiveContainer("BuilderEntry", {
  url: new UrlType(2048),
  auth: SignedRequestAuth,
  builderPubkeys: ssz.list(ssz.Bytes48, MAX_BUILDERS),
  maxExecutionPayment: ssz.Uint64,
  minBid: ssz.Uint64,
  builderBoostFactor: ssz.Uint64,
});

/** From Gloas on: the terms for bids by gossip, and the builders to ask. */
const BuilderConfig = ssz.progressiveContainer("BuilderConfig", {
  minBid: ssz.Uint64,
  builderBoostFactor: ssz.Uint64,
  builders: ssz.list(BuilderEntry, MAX_BUILDERS),
});

export type Registration = ValueOf<typeof Registration>;
export type SignedRegistration = ValueOf<typeof SignedRegistration>;
export type SignedRequestAuth = ValueOf<typeof SignedRequestAuth>;
export type BuilderConfig = ValueOf<typeof BuilderConfig>;

export const builderConfigBody: BodyCodec<BuilderConfig> = sszBody(BuilderConfig);
export const registrationsBody: BodyCodec<SignedRegistration[]> = {
  ...sszBody(listOf(SignedRegistration, LIMITS.validatorIds)),
  maxBytes: LIMITS.blockBodyBytes,
};

export interface BuilderBid {
  header: Value<"ExecutionPayloadHeader">;
  blobKzgCommitments?: Uint8Array[];
  executionRequests?: Value<"ExecutionRequests", BlindedFork>;
  /** In wei. */
  value: bigint;
  pubkey: Uint8Array;
}

export function builderBidType(spec: Spec, fork: ForkName): Type<BuilderBid> {
  if (!isBlindedFork(fork)) throw new RangeError(`${fork} has no blinded blocks`);
  const { blobKzgCommitments, executionRequests } = spec.types.electra.BeaconBlockBody.fields;
  const type: Type<unknown> = ssz.container("BuilderBid", {
    header: spec.typeOf(fork, "ExecutionPayloadHeader"),
    ...(traitsOf(fork).hasBlobs && { blobKzgCommitments }),
    ...(traitsOf(fork).hasExecutionRequests && { executionRequests }),
    value: ssz.Uint256,
    pubkey: ssz.Bytes48,
  } as Record<string, Type<unknown>>);
  return type as Type<BuilderBid>;
}
