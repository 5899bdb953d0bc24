import { createHmac } from "node:crypto";
import { fromHex, toHex } from "@cresset/crypto";
import { FileError, readTextFile } from "@cresset/spec";

const SECRET_DIGITS = 64;

function encodePart(part: object): string {
  return Buffer.from(JSON.stringify(part)).toString("base64url");
}

/** The secret that we share with the execution client. */
export class JwtSecret {
  // A private name keeps the secret out of anything that prints this object.
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** `now` is in Unix milliseconds. An engine takes a token for a minute either side of it. */
  token(now: number): string {
    const content = `${encodePart({ alg: "HS256", typ: "JWT" })}.${encodePart({ iat: Math.floor(now / 1000) })}`;
    return `${content}.${createHmac("sha256", this.#bytes).update(content).digest("base64url")}`;
  }

  /** Removes the secret, and any token, from what an engine has said. */
  redact(text: string): string {
    const secret = new RegExp(toHex(this.#bytes).slice(2), "gi");
    return text.replace(secret, "[secret]").replace(/eyJ[\w-]*\.[\w-]+\.[\w-]+/g, "[token]");
  }
}

/** Takes 64 hexadecimal digits in either case, with or without `0x`, quotes and spaces. No error shows the contents. */
export function readJwtSecret(path: string): JwtSecret {
  if (/^(0x)?[0-9a-f]{64}$/i.test(path.trim())) {
    throw new FileError(
      "--execution-jwt",
      "expected the path of the file that holds the secret, not the secret itself",
    );
  }
  // `xxd -p` breaks its output after 60 digits, so line breaks may come anywhere.
  const digits = readTextFile(path)
    .replace(/\s+/g, "")
    .replace(/^["']+|["']+$/g, "")
    .replace(/^0x/i, "");
  const expected = `a JWT secret is ${SECRET_DIGITS} hexadecimal digits`;
  if (/[^0-9a-f]/i.test(digits)) throw new FileError(path, `${expected}, but this file holds other characters`);
  if (digits.length !== SECRET_DIGITS) throw new FileError(path, `${expected}, but this file has ${digits.length}`);
  return new JwtSecret(fromHex(digits));
}
