import { fromHex, toHex } from "@cresset/crypto";
import { type JsonCodec, ordinal } from "../wire/json.ts";
import { anyOf, DECIMAL, hexSchema } from "../wire/schema.ts";

const NAMED_IDS = ["head", "genesis", "finalized", "justified"] as const;

/** A name, a slot or a root. The contract has "justified" for states alone, but other clients take it for blocks too. */
export type ChainId = (typeof NAMED_IDS)[number] | number | Uint8Array;
/** An index or a public key. */
export type ValidatorId = number | Uint8Array;

function idToJson(id: string | number | Uint8Array): unknown {
  if (typeof id === "string") return id;
  return typeof id === "number" ? ordinal.toJson(id) : toHex(id);
}

function numberOrBytes(json: unknown, byteLength: number, expected: string): number | Uint8Array {
  if (typeof json === "string" && /^0x/i.test(json)) return fromHex(json, byteLength);
  if (typeof json === "number" || (typeof json === "string" && /^\d+$/.test(json))) return ordinal.fromJson(json);
  throw new RangeError(`expected ${expected}`);
}

export const chainId: JsonCodec<ChainId> = {
  schema: () => anyOf([{ type: "string", enum: NAMED_IDS }, DECIMAL, hexSchema(32)]),
  toJson: idToJson,
  fromJson: (json) =>
    NAMED_IDS.find((name) => name === String(json).toLowerCase()) ??
    numberOrBytes(json, 32, `${NAMED_IDS.join(", ")}, a slot, or a root that starts with 0x`),
};

export const validatorId: JsonCodec<ValidatorId> = {
  schema: () => anyOf([DECIMAL, hexSchema(48)]),
  toJson: idToJson,
  fromJson: (json) => numberOrBytes(json, 48, "an index, or a public key that starts with 0x"),
};
