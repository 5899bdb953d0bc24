import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { FileError, readTextFile } from "@cresset/spec";
import type { Parser } from "./flag.ts";
import { path } from "./parsers.ts";

/** 65,536 public keys, with a comment each. */
const MAX_LIST_BYTES = 32 * 2 ** 20;

/** One value, or a file of them parted by commas or lines, in which `#` begins a comment. */
function hexList(noun: string, digits: number): Parser<Hex[]> {
  const pattern = new RegExp(`^(?:0x)?([0-9a-f]{${digits}})$`, "i");
  const read = (word: string): Hex | undefined => {
    const found = pattern.exec(word)?.[1];
    return found === undefined ? undefined : toHex(fromHex(found));
  };
  return (value) => {
    const given = read(value);
    if (given !== undefined) return [given];
    if (/^0x[0-9a-f]*$/i.test(value))
      throw new RangeError(`a ${noun} has ${digits} hexadecimal digits, not ${value.length - 2}`);
    const file = path(value);
    const words = readTextFile(file, MAX_LIST_BYTES)
      .replace(/#.*/g, "")
      .split(/[\s,;"'[\]]+/)
      .filter((word) => word !== "" && word !== "-");
    return words.map((word, position) => {
      const listed = read(word);
      if (listed !== undefined) return listed;
      throw new FileError(file, `entry ${position + 1} is not a ${noun} of ${digits} hexadecimal digits`);
    });
  };
}

export const blockRoots: Parser<Hex[]> = hexList("block root", 64);
export const publicKeys: Parser<Hex[]> = (value) => {
  const keys = hexList("public key", 96)(value);
  if (keys.length === 0) throw new FileError(value, "it lists no key");
  return keys;
};
