import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { FileError, readTextFile } from "@cresset/spec";
import type { Parser } from "./flag.ts";
import { path } from "./parsers.ts";

const ROOT = /^(?:0x)?([0-9a-f]{64})$/i;

function rootOf(word: string): Hex | undefined {
  const digits = ROOT.exec(word)?.[1];
  return digits === undefined ? undefined : toHex(fromHex(digits));
}

/** A root, or a file of roots parted by commas or lines, in which `#` begins a comment. */
export const blockRoots: Parser<Hex[]> = (value) => {
  const root = rootOf(value);
  if (root !== undefined) return [root];
  if (/^0x[0-9a-f]*$/i.test(value)) throw new RangeError(`a root has 64 hexadecimal digits, not ${value.length - 2}`);
  const file = path(value);
  const words = readTextFile(file)
    .replace(/#.*/g, "")
    .split(/[\s,"']+/)
    .filter((word) => word !== "");
  return words.map((word, position) => {
    const listed = rootOf(word);
    if (listed !== undefined) return listed;
    throw new FileError(file, `entry ${position + 1} is not a block root of 64 hexadecimal digits`);
  });
};
