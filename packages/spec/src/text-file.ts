import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { describeError, errorCode } from "./errors.ts";

export class FileError extends Error {
  constructor(
    readonly path: string,
    problem: string,
  ) {
    super(`${path}: ${problem}`);
  }
}

/** The longest real configuration or list of boot nodes is about 20 KiB. */
const MAX_TEXT_FILE_BYTES = 1024 * 1024;

const PROBLEMS_BY_CODE: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file",
  ENOTDIR: "there is no such file",
  EISDIR: "this is a folder, not a file",
  EACCES: "permission to read it is denied",
};

/** Reads a file that an operator named. Any failure is a `FileError`. */
export function readBoundedFile(path: string, maxBytes: number): Uint8Array {
  try {
    const stats = statSync(path);
    // A device such as /dev/zero has no size and no end.
    if (stats.isCharacterDevice() || stats.isBlockDevice()) throw new RangeError("this is a device, not a file");
    const bytes = stats.size > maxBytes ? undefined : readFileSync(path);
    if (bytes === undefined || bytes.length > maxBytes) {
      throw new RangeError(`the file is larger than the limit of ${maxBytes} bytes`);
    }
    return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  } catch (error) {
    throw new FileError(path, PROBLEMS_BY_CODE[errorCode(error) ?? ""] ?? describeError(error));
  }
}

/** Our files begin with an ASCII character, so a zero byte beside it reveals UTF-16 even without a byte-order mark. */
function encodingOf(bytes: Uint8Array): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] !== 0)) return "utf-16be";
  return "utf-8";
}

/** Node 20 takes the label `windows-1252` for Latin-1, which has control codes in these places. */
const WINDOWS_EXTRAS = "€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ";

function decode(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  if (encoding !== "utf-8" || isUtf8(bytes)) return new TextDecoder(encoding).decode(bytes);
  return Buffer.from(bytes)
    .toString("latin1")
    .replace(/[\x80-\x9f]/g, (code) => WINDOWS_EXTRAS[code.charCodeAt(0) - 0x80]);
}

/** What is copied from a manual often comes with its Markdown fence. The empty line keeps errors' line numbers right. */
function withoutFence(text: string): string {
  const opening = /^\s*```\w* *\n/.exec(text)?.[0];
  const rest = text.slice(opening?.length).trimEnd();
  return opening !== undefined && rest.endsWith("\n```") ? `\n${rest.slice(0, -3)}` : text;
}

/** Says where, and no more: the parser's own message would quote the text, which may be a secret. */
export function jsonProblem(text: string, error: unknown): string {
  if (text.trim() === "") return "the file is empty";
  const position = /at position (\d+)/.exec(describeError(error))?.[1];
  const where = position === undefined ? "" : ` in line ${text.slice(0, Number(position)).split("\n").length}`;
  return `this is not valid JSON${where}. It may be cut short, or have a comment or a comma too many`;
}

/** Reads text as editors save it: UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark, with any line ending. */
export function readTextFile(path: string, maxBytes: number = MAX_TEXT_FILE_BYTES): string {
  const bytes = readBoundedFile(path, maxBytes);
  const text = decode(bytes);
  if (text.includes("\0")) throw new FileError(path, "this is not text in UTF-8 or UTF-16");
  const plain = text.replace(/\r\n?/g, "\n").replaceAll("\u00a0", " ");
  return withoutFence(plain);
}
