export const FORK_NAMES = ["phase0", "altair", "bellatrix", "capella", "deneb", "electra", "fulu", "gloas"] as const;

export type ForkName = (typeof FORK_NAMES)[number];

export const NEWEST_FORK: ForkName = FORK_NAMES[FORK_NAMES.length - 1];

type From<First, Names> = Names extends readonly [infer Head, ...infer Rest]
  ? Head extends First
    ? Names[number]
    : From<First, Rest>
  : never;

/** `First` and every later fork. */
export type ForkFrom<First extends ForkName> = Extract<ForkName, From<First, typeof FORK_NAMES>>;
export type ForkBefore<Limit extends ForkName> = Exclude<ForkName, ForkFrom<Limit>>;
/** From `First` up to, but without, `Limit`. */
export type ForkBetween<First extends ForkName, Limit extends ForkName> = Exclude<ForkFrom<First>, ForkFrom<Limit>>;

export function isForkName(name: string): name is ForkName {
  return FORK_NAMES.some((fork) => fork === name);
}

export function isForkFrom<First extends ForkName>(fork: ForkName, first: First): fork is ForkFrom<First> {
  return FORK_NAMES.indexOf(fork) >= FORK_NAMES.indexOf(first);
}

export function nextFork(fork: ForkName): ForkName | undefined {
  return FORK_NAMES[FORK_NAMES.indexOf(fork) + 1];
}
