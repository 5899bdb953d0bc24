export function seedsOf(range: string): number[] {
  const [, first, last = first] = /^(\d+)(?:\.\.(\d+))?$/.exec(range) ?? [];
  if (first === undefined || Number(last) < Number(first))
    throw new Error(`Seeds are given as N or A..B, not "${range}"`);
  return Array.from({ length: Number(last) - Number(first) + 1 }, (_, offset) => Number(first) + offset);
}
