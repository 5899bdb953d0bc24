import { closest, distance } from "fastest-levenshtein";

/** The name that was probably meant. */
export function nearestName(
  name: string,
  names: readonly string[],
  maxEdits: number = Math.max(2, name.length / 4),
): string | undefined {
  const nearest: string | undefined = closest(name, names);
  return nearest !== undefined && distance(name, nearest) <= maxEdits ? nearest : undefined;
}
