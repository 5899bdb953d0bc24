/** A mistake in flags, variables or the configuration file. */
export class UsageError extends Error {}

/** Turns text into a value, or throws an error that says what it expected. */
export type Parser<T> = (text: string) => T;

export interface Flag<T> {
  readonly help: string;
  /** What the help calls the value. A switch has none. */
  readonly valueName?: string;
  /** Its heading in the help. */
  readonly group?: string;
  readonly aliases?: readonly string[];
  /** Takes every value that the winning source gave, in order. */
  read(texts: readonly string[]): T;
}

/** Keys are the flags' names in camelCase. */
export type Flags = Readonly<Record<string, Flag<unknown>>>;

export type ValuesOf<Table extends Flags> = { readonly [Key in keyof Table]?: ReturnType<Table[Key]["read"]> };

export function flagName(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function inGroup<Table extends Flags>(group: string, flags: Table): Table {
  return Object.assign(
    {},
    flags,
    Object.fromEntries(Object.entries(flags).map(([key, flag]) => [key, { ...flag, group }])),
  );
}

/** Refuses a flag that would do nothing without `main`. Turning that off by name leaves the others in place for later. */
export function requireWith<Values extends object>(
  values: Values,
  main: keyof Values & string,
  others: readonly (keyof Values & string)[],
): void {
  const idle = others.find((key) => values[key] !== undefined);
  if (idle !== undefined && values[main] === undefined)
    throw new UsageError(`--${flagName(idle)} needs --${flagName(main)}`);
}

function only(texts: readonly string[]): string {
  if (new Set(texts).size > 1) throw new RangeError("it is given more than once, with different values");
  return texts[0] ?? "";
}

export function single<T>(valueName: string, parse: Parser<T>, help: string, ...aliases: string[]): Flag<T> {
  return { valueName, help, aliases, read: (texts) => parse(only(texts).trim()) };
}

/** May be repeated, and takes several values parted by commas. */
export function repeated<T>(valueName: string, parse: Parser<T>, help: string, ...aliases: string[]): Flag<T[]> {
  const split = (text: string): string[] => text.split(",").map((part) => part.trim());
  return {
    valueName,
    help,
    aliases,
    read: (texts) =>
      texts
        .flatMap(split)
        .filter((text) => text !== "")
        .map(parse),
  };
}

export function toggle(help: string): Flag<boolean> {
  return {
    help,
    read(texts): boolean {
      const text = only(texts).trim();
      if (/^(true|yes|on|1)$/i.test(text)) return true;
      if (/^(false|no|off|0)$/i.test(text)) return false;
      throw new RangeError(`expected true or false, not ${JSON.stringify(text)}`);
    },
  };
}
