import { parse, stringify } from "yaml";
import { describeError } from "../errors.ts";
import { FileError, readTextFile } from "../text-file.ts";
import type { ConfigText } from "./schema.ts";

/** Values from one place, which errors name. */
export interface ConfigLayer {
  readonly source: string;
  readonly values: Readonly<Record<string, ConfigText>>;
}

function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Parses YAML with every scalar left as text. Any failure is a `FileError`. */
export function readYamlFile(path: string, maxBytes?: number): unknown {
  const text = readTextFile(path, maxBytes);
  try {
    return parse(text, { schema: "failsafe", logLevel: "error" });
  } catch (error) {
    throw new FileError(path, `this is not valid YAML: ${describeError(error).split("\n")[0].replace(/:$/, "")}`);
  }
}

function withUpperCaseKeys<T>(
  path: string,
  mapping: Record<string, unknown>,
  convert: (key: string, value: unknown) => T,
): Record<string, T> {
  const converted = new Map<string, T>();
  for (const [written, value] of Object.entries(mapping)) {
    const key = written.trim().toUpperCase();
    if (converted.has(key)) throw new FileError(path, `${key} is given twice`);
    converted.set(key, convert(key, value));
  }
  return Object.fromEntries(converted);
}

export function readConfigFile(path: string): ConfigLayer {
  const document = readYamlFile(path);
  if (!isMapping(document)) throw new FileError(path, "expected lines of the form KEY: value");

  const scalar = (key: string, value: unknown): string => {
    if (typeof value === "string" || value === null) return (value ?? "").trim();
    throw new FileError(path, `${key} is neither a single value nor a list of records`);
  };
  const values = withUpperCaseKeys(path, document, (key, value): ConfigText => {
    if (!Array.isArray(value) || !value.every(isMapping)) return scalar(key, value);
    return value.map((entry) => withUpperCaseKeys(path, entry, scalar));
  });
  return { source: path, values };
}

/** Writes a `config.yaml` as other clients expect it, with numbers and hex unquoted. */
export function formatConfigFile(values: Readonly<Record<string, ConfigText>>): string {
  return stringify(values, { schema: "failsafe", lineWidth: 0 });
}
