import { isRecord } from "@cresset/api";
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { describeError, FileError } from "@cresset/spec";

/** Enough for 100,000 keys. */
export const MAX_KEY_LIST_BYTES = 64 * 1024 * 1024;

export function parsePublicKey(text: string): Hex {
  return toHex(fromHex(text.trim(), 48));
}

/** One mapping of a YAML or JSON file. Its errors name the file and the place. */
export class Mapping {
  private readonly values = new Map<string, unknown>();

  constructor(
    private readonly path: string,
    private readonly place: string,
    value: unknown,
  ) {
    if (!isEmpty(value) && !isRecord(value)) throw this.error("expected names with values");
    for (const [written, each] of Object.entries(isRecord(value) ? value : {})) {
      const name = written.trim().toLowerCase();
      if (this.values.has(name)) throw this.error(`${name} is given twice`);
      this.values.set(name, each);
    }
  }

  get names(): string[] {
    return [...this.values.keys()];
  }

  read<T>(name: string, parse: (text: string) => T): T | undefined {
    const value = this.values.get(name);
    if (isEmpty(value)) return undefined;
    if (typeof value === "object") throw this.error(`${name}: expected a single value`);
    return this.parsed(name, () => parse(String(value)));
  }

  child(name: string): Mapping {
    return new Mapping(this.path, `${this.place}${name}: `, this.values.get(name));
  }

  /** For a mapping whose names are public keys. */
  byKey<T>(read: (entry: Mapping) => T): Map<Hex, T> {
    const entries = new Map(
      this.names.map((name) => [this.parsed(name, () => parsePublicKey(name)), read(this.child(name))]),
    );
    if (entries.size < this.values.size) throw this.error("a key is given twice");
    return entries;
  }

  allowOnly(...known: string[]): this {
    const unknown = this.names.find((name) => !known.includes(name));
    if (unknown !== undefined) throw this.error(`${unknown} is not read here, only ${known.join(", ")}`);
    return this;
  }

  error(problem: string): FileError {
    return new FileError(this.path, `${this.place}${problem}`);
  }

  private parsed<T>(name: string, parse: () => T): T {
    try {
      return parse();
    } catch (error) {
      throw this.error(`${name.slice(0, 100)}: ${describeError(error)}`);
    }
  }
}

/** YAML is read with every scalar as text, so its spellings of nothing arrive as text too. */
function isEmpty(value: unknown): boolean {
  return value === undefined || value === null || value === "" || value === "~" || value === "null";
}
