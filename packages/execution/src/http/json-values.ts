// The Engine API's JSON: numbers are QUANTITY strings and bytes are DATA strings.
import { fromHex, toHex } from "@cresset/crypto";

export function toEngineJson(value: unknown): unknown {
  if (typeof value === "bigint") return `0x${value.toString(16)}`;
  if (value instanceof Uint8Array) return toHex(value);
  if (Array.isArray(value)) return value.map(toEngineJson);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, toEngineJson(field)]));
}

/** A place in an engine's answer. Each reading throws unless the value has that form, and the error names the place. */
export class JsonValue {
  constructor(
    private readonly value: unknown,
    private readonly path: string,
  ) {}

  get isAbsent(): boolean {
    return this.value === undefined || this.value === null;
  }

  get isFalse(): boolean {
    return this.value === false;
  }

  orNothing(): JsonValue | undefined {
    return this.isAbsent ? undefined : this;
  }

  field(name: string): JsonValue {
    if (typeof this.value !== "object" || this.value === null || Array.isArray(this.value)) this.fail("an object");
    return new JsonValue(Reflect.get(this.value, name), `${this.path}.${name}`);
  }

  list(maxLength: number = Number.POSITIVE_INFINITY): JsonValue[] {
    if (!Array.isArray(this.value)) this.fail("a list");
    if (this.value.length > maxLength) this.fail(`a list of at most ${maxLength}`);
    return this.value.map((item, position) => new JsonValue(item, `${this.path}[${position}]`));
  }

  text(): string {
    return typeof this.value === "string" ? this.value : this.fail("a string");
  }

  integer(): number {
    return typeof this.value === "number" && Number.isInteger(this.value) ? this.value : this.fail("an integer");
  }

  quantity(bits: 64 | 256 = 64): bigint {
    const text = this.text();
    return /^0x[0-9a-fA-F]+$/.test(text) && text.length <= 2 + bits / 4 ? BigInt(text) : this.fail(`a uint${bits}`);
  }

  bytes(length: number): Uint8Array {
    const bytes = this.data();
    return bytes.length === length ? bytes : this.fail(`${length} bytes`);
  }

  data(maxLength: number = Number.POSITIVE_INFINITY): Uint8Array {
    const text = this.text();
    if (text.length > 2 + 2 * maxLength) this.fail(`at most ${maxLength} bytes`);
    try {
      if (text.startsWith("0x")) return fromHex(text);
    } catch {
      // The error below names the place.
    }
    return this.fail("hexadecimal bytes");
  }

  fail(expected: string): never {
    throw new RangeError(`${this.path} is ${this.isAbsent ? "missing" : `not ${expected}`}`);
  }
}
