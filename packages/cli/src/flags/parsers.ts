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

const PREFIXES = "kmg";

/** A number and a unit, such as `2GiB` or `1.5 GB`. A bare `G` or `M` is binary, as it is for Docker and systemd. */
export function byteSize({ least, most }: { readonly least: number; readonly most: number }): Parser<number> {
  return (value) => {
    const expected = `a size with its unit, such as 2GiB, from ${least / 2 ** 20}MiB to ${most / 2 ** 30}GiB`;
    const [, number, prefix, unit] =
      /^(\d+(?:\.\d+)?)\s*([kmg])(ib?|b|)$/.exec(value.toLowerCase()) ?? refuse(expected, value);
    const bytes = Math.floor(Number(number) * (unit === "b" ? 1000 : 1024) ** (PREFIXES.indexOf(prefix) + 1));
    return bytes >= least && bytes <= most ? bytes : refuse(expected, value);
  };
}

/** Below this, pings and our own votes alone could use it up. */
const LEAST_BITS_PER_SECOND = 256_000;

/** Gives bytes a second. `mb` could mean bits or bytes, so it is refused. */
export const bandwidth: Parser<number> = (value) => {
  const expected = "a rate of 256kbit or more, in bits (20Mbit, 20Mbps) or in bytes (2.5MB)";
  const match = /^(\d+(?:\.\d+)?)\s*([kmg])(i?)(bits?|b)(\/s|ps)?$/i.exec(value) ?? refuse(expected, value);
  const [, number, prefix, binary, unit, perSecond = ""] = match;
  const isBits = unit.length > 1 || (unit === "b" && perSecond !== "") || perSecond === "PS";
  if (!isBits && unit === "b") refuse(expected, value);
  const bytes =
    (Number(number) * (binary ? 1024 : 1000) ** (PREFIXES.indexOf(prefix.toLowerCase()) + 1)) / (isBits ? 8 : 1);
  return bytes * 8 >= LEAST_BITS_PER_SECOND ? bytes : refuse(expected, value);
};
