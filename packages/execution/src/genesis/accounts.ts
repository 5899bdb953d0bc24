// The `alloc` of an execution client's genesis file, and the state root that it leads to.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { describeError, FileError, readTextFile } from "@cresset/spec";
import { RLP } from "@ethereumjs/rlp";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { trieRoot } from "../embedded/list-trie.ts";

export interface Account {
  readonly balance: bigint;
  readonly nonce: bigint;
  readonly code: Uint8Array;
  readonly storage: Readonly<Record<Hex, Hex>>;
}

export type Accounts = ReadonlyMap<Hex, Account>;

function entriesOf(value: unknown, place: string): [string, unknown][] {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return Object.entries(value);
  throw new RangeError(`${place} is not an object`);
}

function numberOf(value: unknown, place: string): bigint {
  const text = Number.isSafeInteger(value) ? String(value) : value;
  if (typeof text === "string" && /^(0x[0-9a-f]{1,64}|\d{1,77})$/i.test(text)) return BigInt(text);
  throw new RangeError(`${place} is not a whole number, in quotes if it is large`);
}

function bytesOf(value: unknown, place: string): Uint8Array {
  const digits = typeof value === "string" ? value.replace(/^0x/i, "") : undefined;
  if (digits !== undefined && digits.length % 2 === 0 && !/[^0-9a-f]/i.test(digits)) return fromHex(digits);
  throw new RangeError(`${place} is not hexadecimal bytes`);
}

function wordOf(value: unknown, place: string): Hex {
  const bytes = bytesOf(value, place);
  if (bytes.length > 32) throw new RangeError(`${place} is longer than 32 bytes`);
  return `0x${toHex(bytes).slice(2).padStart(64, "0")}`;
}

function accountOf([key, value]: [string, unknown]): [Hex, Account] {
  const place = `alloc.${key.slice(0, 42).replace(/\W/g, "?")}`;
  const address = bytesOf(key, place);
  if (address.length !== 20) throw new RangeError(`${place} is not an address`);
  const fields = new Map(entriesOf(value, place));
  const slots = entriesOf(fields.get("storage") ?? {}, `${place}.storage`).map(([slot, word]) => [
    wordOf(slot, `a key of ${place}.storage`),
    wordOf(word, `a value of ${place}.storage`),
  ]);
  const account = {
    balance: numberOf(fields.get("balance") ?? 0, `${place}.balance`),
    nonce: numberOf(fields.get("nonce") ?? 0, `${place}.nonce`),
    code: bytesOf(fields.get("code") ?? "", `${place}.code`),
    storage: Object.fromEntries(slots),
  };
  return [toHex(address), account];
}

export function readAccounts(path: string): Accounts {
  const text = readTextFile(path);
  try {
    const alloc = new Map(entriesOf(JSON.parse(text), "its content")).get("alloc");
    return new Map(entriesOf(alloc, "alloc").map(accountOf));
  } catch (error) {
    const problem = error instanceof SyntaxError ? "it is not JSON" : describeError(error);
    throw new FileError(path, `expected a genesis such as \`geth --dev dumpgenesis\` prints, but ${problem}`);
  }
}

function hashedKeyRoot(entries: readonly (readonly [string, Uint8Array])[]): Uint8Array {
  return trieRoot(entries.map(([key, value]) => ({ path: toHex(keccak_256(fromHex(key))).slice(2), value })));
}

export function stateRootOf(accounts: Accounts): Uint8Array {
  return hashedKeyRoot(
    [...accounts].map(([address, { nonce, balance, code, storage }]) => {
      const slots = Object.entries(storage).filter(([, word]) => BigInt(word) !== 0n);
      const storageRoot = hashedKeyRoot(slots.map(([slot, word]) => [slot, RLP.encode(BigInt(word))]));
      return [address, RLP.encode([nonce, balance, storageRoot, keccak_256(code)])];
    }),
  );
}
