import { describeError, FileError, readTextFile, readYamlFile } from "@cresset/spec";
import { parse as parseToml } from "smol-toml";

function readToml(path: string): unknown {
  const text = readTextFile(path);
  // TOML would make a number of an unquoted address, and drop its leading zeros.
  const quoted = text.replace(/^([^#=\n]+=[ \t]*)(0x[0-9a-f]+)(?=[ \t]*(#|$))/gim, '$1"$2"');
  try {
    return parseToml(quoted, { integersAsBigInt: true });
  } catch (error) {
    const line = error instanceof Error && "line" in error ? ` in line ${error.line}` : "";
    throw new FileError(path, `this is not valid TOML${line}: ${describeError(error).split("\n")[0]}`);
  }
}

/** The values of `--config`, by flag name. A key may be in either case, with `_` for `-`, with or without `--`. */
export function readFlagFile(path: string): Map<string, string[]> {
  const document = (/\.toml$/i.test(path) ? readToml(path) : readYamlFile(path)) ?? {};
  if (typeof document !== "object" || Array.isArray(document)) {
    throw new FileError(path, "expected lines of the form flag: value, or a name that ends in .toml");
  }
  const values = new Map<string, string[]>();
  for (const [key, value] of Object.entries(document)) {
    const name = key.trim().toLowerCase().replace(/^--/, "").replaceAll("_", "-");
    const items: unknown[] = Array.isArray(value) ? value : [value];
    if (items.some((item) => typeof item === "object"))
      throw new FileError(path, `${key} needs a value, or a list of them`);
    if (values.has(name)) throw new FileError(path, `${name} is given twice`);
    values.set(name, items.map(String));
  }
  return values;
}
