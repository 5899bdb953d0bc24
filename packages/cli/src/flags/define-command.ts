// A flag's value comes from the command line, else from a CRESSET_* variable, else from the file of --config.
import { describeError, FileError } from "@cresset/spec";
import { Command, Option } from "commander";
import { readFlagFile } from "./config-file.ts";
import { type Flag, type Flags, flagName, single, UsageError, type ValuesOf } from "./flag.ts";
import { path } from "./parsers.ts";

const CONFIG_FLAG = single("FILE", path, "Take flags from a YAML or TOML file");

/** Gives the values that a source has for one spelling of a flag, and how to name that place in an error. */
type Source = (name: string) => { readonly place: string; readonly texts: readonly string[] } | undefined;

const fromEnvironment: Source = (name) => {
  const variable = `CRESSET_${name.toUpperCase().replaceAll("-", "_")}`;
  const text = process.env[variable];
  // Compose files set a variable to nothing in order to leave it out.
  return text === undefined || text.trim() === "" ? undefined : { place: variable, texts: [text] };
};

function spellings(key: string, flag: Flag<unknown>): string[] {
  return [flagName(key), ...(flag.aliases ?? [])];
}

function fromFile(file: string, flags: Flags, command: string): Source {
  const values = readFlagFile(file);
  const known = new Set(Object.entries(flags).flatMap(([key, flag]) => spellings(key, flag)));
  const unknown = [...values.keys()].find((name) => !known.has(name));
  if (unknown !== undefined) throw new FileError(file, `cresset ${command} has no flag --${unknown}`);
  return (name) => (values.has(name) ? { place: `${file}: ${name}`, texts: values.get(name) ?? [] } : undefined);
}

function resolve<T>(key: string, flag: Flag<T>, sources: readonly Source[]): T | undefined {
  for (const source of sources) {
    const given = spellings(key, flag).flatMap((name) => source(name) ?? []);
    if (given.length === 0) continue;
    try {
      return flag.read(given.flatMap(({ texts }) => texts));
    } catch (error) {
      throw new UsageError(`${given[0].place}: ${describeError(error)}`);
    }
  }
  return undefined;
}

/** Takes out `--switch=VALUE`, and `--switch true` or `false` as other clients' scripts have it. */
function withoutSwitchValues(
  words: readonly string[],
  switches: readonly string[],
  add: (name: string, text: string) => void,
): string[] {
  const rest: string[] = [];
  for (let position = 0; position < words.length; position++) {
    if (words[position] === "--") return [...rest, ...words.slice(position)];
    const [, name, value] = /^--([^=]+)(?:=(.*))?$/s.exec(words[position]) ?? [];
    if (switches.includes(name) && value !== undefined) add(name, value);
    else if (switches.includes(name) && /^(true|false)$/i.test(words[position + 1] ?? "")) add(name, words[++position]);
    else rest.push(words[position]);
  }
  return rest;
}

/** Adds the flags to `command`, and gives the source that holds them once it has parsed. */
function fromCommandLine(command: Command, flags: Flags): Source {
  const given = new Map<string, string[]>();
  const add = (name: string, text: string): unknown => given.set(name, [...(given.get(name) ?? []), text]);
  const switches = Object.entries(flags).flatMap(([key, flag]) => (flag.valueName ? [] : spellings(key, flag)));
  // The library has no way to give a switch a value without taking any operand after it for one.
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (words) => parseOptions(withoutSwitchValues(words, switches, add));
  for (const [key, flag] of Object.entries(flags)) {
    const also = flag.aliases?.length ? ` (also --${flag.aliases.join(", --")})` : "";
    for (const [position, name] of spellings(key, flag).entries()) {
      const term = flag.valueName === undefined ? `--${name}` : `--${name} <${flag.valueName}>`;
      command.addOption(new Option(term, `${flag.help}${also}`).hideHelp(position > 0));
      command.on(`option:${name}`, (text?: string) => add(name, text ?? "true"));
    }
  }
  return (name) => (given.has(name) ? { place: `--${name}`, texts: given.get(name) ?? [] } : undefined);
}

export function defineCommand<Table extends Flags>(
  name: string,
  flags: Table,
  run: (values: ValuesOf<Table>, operands: string[]) => Promise<void>,
): Command {
  const command = new Command(name);
  const commandLine = fromCommandLine(command, { ...flags, config: CONFIG_FLAG });
  return command.action(() => {
    const sources = [commandLine, fromEnvironment];
    const file = resolve("config", CONFIG_FLAG, sources);
    if (file !== undefined) sources.push(fromFile(file, flags, name));
    const values = Object.entries(flags).map(([key, flag]) => [key, resolve(key, flag, sources)]);
    return run(Object.fromEntries(values), command.args);
  });
}
