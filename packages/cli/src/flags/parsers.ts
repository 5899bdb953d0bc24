import { homedir } from "node:os";
import { fromHex, toHex } from "@cresset/crypto";
import type { KeyRange, TrustedCheckpoint } from "@cresset/node";
import { FORK_NAMES, type ForkName } from "@cresset/spec";
import type { Parser } from "./flag.ts";

function refuse(expected: string, text: string): never {
  throw new RangeError(`expected ${expected}, not ${JSON.stringify(text.slice(0, 90))}`);
}

export const text: Parser<string> = (value) => (value === "" ? refuse("a value", value) : value);

/** A shell does not expand `~` after `=`, in a variable or in a file. */
export const path: Parser<string> = (value) => text(value).replace(/^~(?=$|\/)/, homedir());

export function integer(least: number, most: number): Parser<number> {
  return (value) => {
    const number = /^\d+$/.test(value) ? Number(value) : Number.NaN;
    return number >= least && number <= most ? number : refuse(`a whole number from ${least} to ${most}`, value);
  };
}

export const port: Parser<number> = integer(0, 65_535);
const epoch: Parser<number> = integer(0, 2 ** 40);

export function oneOf<Name extends string>(names: readonly Name[]): Parser<Name> {
  return (value) => names.find((name) => name === value.toLowerCase()) ?? refuse(`one of ${names.join(", ")}`, value);
}

/** The error leaves the text out, since a URL may hold a key. */
export const httpUrl: Parser<URL> = (value) => {
  if (URL.canParse(value) && /^https?:$/.test(new URL(value).protocol)) return new URL(value);
  throw new RangeError("expected a URL that begins with http:// or https://");
};

export const executionAddress: Parser<Uint8Array> = (value) =>
  /^0x[0-9a-f]{40}$/i.test(value) ? fromHex(value) : refuse("0x and 40 hexadecimal digits", value);

export const checkpoint: Parser<TrustedCheckpoint> = (value) => {
  const [, root, number] = /^(0x[0-9a-f]{64}):(\d+)$/i.exec(value) ?? refuse("0xROOT:EPOCH", value);
  return { root: toHex(fromHex(root)), epoch: epoch(number) };
};

export const stateId: Parser<string> = (value) =>
  /^(finalized|justified|head|\d{1,16}|0x[0-9a-f]{64})$/i.test(value)
    ? value.toLowerCase()
    : refuse("finalized, justified, head, a slot or a state root", value);

export const forkEpoch: Parser<[ForkName, number]> = (value) => {
  const [, name, number] = /^(\w+)\s*[=:]\s*(\d+)$/.exec(value) ?? refuse("NAME=EPOCH", value);
  return [oneOf(FORK_NAMES)(name), epoch(number)];
};

export const blobLimit: Parser<{ epoch: number; limit: number }> = (value) => {
  const [, number, limit] = /^(\d+)\s*[=:]\s*(\d+)$/.exec(value) ?? refuse("EPOCH=BLOBS", value);
  return { epoch: epoch(number), limit: integer(1, 4096)(limit) };
};

export const keyRange: Parser<KeyRange> = (value) => {
  const [, first, last = first] = /^(\d{1,9})(?:\.\.(\d{1,9}))?$/.exec(value) ?? refuse("FIRST..LAST", value);
  return Number(first) <= Number(last)
    ? { first: Number(first), last: Number(last) }
    : refuse("FIRST..LAST, ascending", value);
};
