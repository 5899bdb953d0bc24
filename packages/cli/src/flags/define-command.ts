// A flag's value comes from the command line, else from a CRESSET_* variable, else from the file of --config.
import { describeError, FileError } from "@cresset/spec";
import { Command, Option } from "commander";
import { printable } from "../logs/text-line.ts";
import { readFlagFile } from "./config-file.ts";
import { type Flag, type Flags, flagName, single, UsageError, type ValuesOf } from "./flag.ts";
import { path } from "./parsers.ts";
import { nearestName } from "./suggestion.ts";

const CONFIG_FLAG = single("FILE", path, "Take flags from a YAML or TOML file");

/** Gives the values that a source has for one spelling of a flag, and how to name that place in an error. */
type Source = (name: string) => { readonly place: string; readonly texts: readonly string[] } | undefined;

/** Those of every command, since one environment may serve several. */
const knownVariables = new Set<string>();

function variableOf(name: string): string {
  return `CRESSET_${name.toUpperCase().replaceAll("-", "_")}`;
}

const fromEnvironment: Source = (name) => {
  const variable = variableOf(name);
  // Docker passes the quotes of a line in an environment file on as they are.
  const text = process.env[variable]?.replace(/^\s*(["'])([^"']*)\1\s*$/, "$2");
  // Compose files set a variable to nothing in order to leave it out.
  return text === undefined || text.trim() === "" ? undefined : { place: variable, texts: [text] };
};

/** Others set variables with our prefix too, as Kubernetes does for a service, so only a near miss is worth a word. */
function warnOfMisspeltVariables(names: readonly string[]): void {
  for (const variable of Object.keys(process.env).filter(
    (each) => /^CRESSET_/i.test(each) && !knownVariables.has(each),
  )) {
    const meant = nearestName(variable.toUpperCase(), names.map(variableOf), 2);
    if (meant !== undefined) console.error(`warning: ${printable(variable)} is not read. Did you mean ${meant}?`);
  }
}

function spellings(key: string, flag: Flag<unknown>): string[] {
  return [flagName(key), ...(flag.aliases ?? [])];
}

function fromFile(file: string, known: readonly string[], command: string): Source {
  const values = readFlagFile(file);
  const unknown = [...values.keys()].find((name) => !known.includes(name));
  if (unknown !== undefined) {
    const meant = nearestName(unknown, known);
    throw new FileError(file, `cresset ${command} has no flag --${unknown}${meant ? `. Did you mean ${meant}?` : ""}`);
  }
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
      command.addOption(
        new Option(term, `${flag.help}${also}`).hideHelp(position > 0).helpGroup(`${flag.group ?? "Options"}:`),
      );
      command.on(`option:${name}`, (text?: string) => add(name, text ?? "true"));
    }
  }
  return (name) => (given.has(name) ? { place: `--${name}`, texts: given.get(name) ?? [] } : undefined);
}

/** `onMistake` takes the place of the usual refusal of a bad value or file. */
export function defineCommand<Table extends Flags>(
  name: string,
  flags: Table,
  run: (values: ValuesOf<Table>, operands: string[]) => Promise<void>,
  onMistake?: (error: unknown, isGiven: (name: string) => boolean) => void,
): Command {
  const command = new Command(name).configureOutput({ outputError: onOneLine });
  const commandLine = fromCommandLine(command, { ...flags, config: CONFIG_FLAG });
  const names = Object.entries(flags).flatMap(([key, flag]) => spellings(key, flag));
  for (const each of [...names, "config"]) knownVariables.add(variableOf(each));

  function readValues(): ValuesOf<Table> {
    const sources = [commandLine, fromEnvironment];
    const file = resolve("config", CONFIG_FLAG, sources);
    if (file !== undefined) sources.push(fromFile(file, names, name));
    warnOfMisspeltVariables([...names, "config"]);
    const values = Object.entries(flags).map(([key, flag]) => [key, resolve(key, flag, sources)]);
    return Object.fromEntries(values);
  }
  return command.action(async () => {
    try {
      await run(readValues(), command.args);
    } catch (error) {
      if (onMistake === undefined) throw error;
      onMistake(error, (each) => (commandLine(each) ?? fromEnvironment(each)) !== undefined);
    }
  });
}

/** The library puts its suggestion on a line of its own. */
export function onOneLine(text: string, write: (text: string) => void): void {
  write(`${printable(text.trim().replace(/\n\((Did you mean .*)\)$/, ". $1"))}\n`);
}

/** The end of a command's help. Each example is a purpose and a command line. */
export function examples(...list: readonly (readonly [string, string])[]): string {
  return `\nExamples:\n${list.map(([purpose, line]) => `  # ${purpose}\n  ${line}`).join("\n\n")}`;
}
