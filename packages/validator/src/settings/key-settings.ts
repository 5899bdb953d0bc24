import { fromHex, type Hex, isAllZero, toHex } from "@cresset/crypto";
import { DEFAULT_GAS_LIMIT, type Spec, UINT64_MAX } from "@cresset/spec";
import { keccak_256 } from "@noble/hashes/sha3.js";

/** What a proposer chooses. Where it says nothing, the node's own default applies. */
export interface KeySettings {
  readonly feeRecipient?: Uint8Array;
  readonly gasLimit?: bigint;
  readonly graffiti?: string;
  /** Whether builders' payloads may be taken. */
  readonly builder?: boolean;
  /** What a builder's bid counts for against the node's own payload, in percent. */
  readonly builderBoostFactor?: bigint;
}

export interface SettingsSource {
  /** Changes with any key's settings. */
  readonly revision: number;
  of(key: Hex): KeySettings;
}

const GRAFFITI_BYTES = 32;
/** The execution layer allows no less. */
const MIN_GAS_LIMIT = 5000n;

/** Each setting from the first layer that has it. */
export function layered(...layers: readonly (KeySettings | undefined)[]): KeySettings {
  const pick = <Name extends keyof KeySettings>(name: Name): KeySettings[Name] =>
    layers.find((layer) => layer?.[name] !== undefined)?.[name];
  return {
    feeRecipient: pick("feeRecipient"),
    gasLimit: pick("gasLimit"),
    graffiti: pick("graffiti"),
    builder: pick("builder"),
    builderBoostFactor: pick("builderBoostFactor"),
  };
}

export function gasLimitOf(spec: Spec, { gasLimit }: KeySettings, epoch: number): bigint {
  return gasLimit ?? spec.scheduledGasLimit(epoch) ?? DEFAULT_GAS_LIMIT;
}

export function graffitiBytes(text: string): Uint8Array {
  const bytes = new Uint8Array(GRAFFITI_BYTES);
  bytes.set(new TextEncoder().encode(parseGraffiti(text)));
  return bytes;
}

export function parseGraffiti(text: string): string {
  const length = Buffer.byteLength(text);
  if (length > GRAFFITI_BYTES) throw new RangeError(`graffiti holds ${GRAFFITI_BYTES} bytes, and this has ${length}`);
  return text;
}

export function parseAmount(text: string, least = 0n): bigint {
  const amount = /^\d{1,20}$/.test(text.trim()) ? BigInt(text) : -1n;
  if (amount < least || amount > UINT64_MAX) throw new RangeError(`expected a whole number from ${least} to 2^64-1`);
  return amount;
}

export function parseGasLimit(text: string): bigint {
  return parseAmount(text, MIN_GAS_LIMIT);
}

export function parseTruth(text: string): boolean {
  if (/^(true|yes|on)$/i.test(text.trim())) return true;
  if (/^(false|no|off)$/i.test(text.trim())) return false;
  throw new RangeError("expected true or false");
}

/** For an address that is to receive money. Mixed case is EIP-55's checksum, which catches a typing error. */
export function parsePayee(text: string): Uint8Array {
  const digits = /^0x([0-9a-f]{40})$/i.exec(text.trim())?.[1];
  if (digits === undefined) throw new RangeError("expected 0x and 40 hexadecimal digits");
  const lower = digits.toLowerCase();
  const hash = toHex(keccak_256(new TextEncoder().encode(lower))).slice(2);
  const checksummed = [...lower].map((digit, at) => (hash[at] >= "8" ? digit.toUpperCase() : digit)).join("");
  if (![lower, lower.toUpperCase(), checksummed].includes(digits)) {
    throw new RangeError("the address's upper and lower case do not fit its checksum: look for a typing error");
  }
  const address = fromHex(digits);
  if (isAllZero(address)) throw new RangeError("what is paid to the zero address is lost");
  return address;
}
