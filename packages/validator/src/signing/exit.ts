import type { ValidatorEntry } from "@cresset/api";
import { bytesEqual, toHex } from "@cresset/crypto";
import type { Value } from "@cresset/spec";
import type { NodeSet } from "../nodes/node-set.ts";
import type { SlotSigner } from "./slot-signer.ts";

export class UnknownValidator extends Error {}

/** Asks the nodes for the key's validator. */
export async function findValidator(nodes: NodeSet, pubkey: Uint8Array, signal: AbortSignal): Promise<ValidatorEntry> {
  const { data } = await nodes.ask(
    (api) => api.postStateValidators({ stateId: "head", body: { ids: [pubkey] } }, signal),
    signal,
  );
  const found = [...data].find(({ validator }) => bytesEqual(validator.pubkey, pubkey));
  if (found === undefined) throw new UnknownValidator(`The chain has no validator with key ${toHex(pubkey)}`);
  return found;
}

export async function signExit(
  signer: SlotSigner,
  { validator, index }: ValidatorEntry,
  epoch: bigint,
): Promise<Value<"SignedVoluntaryExit">> {
  const message = { epoch, validatorIndex: BigInt(index) };
  return { message, signature: await signer.sign(validator, { kind: "exit", message }) };
}
