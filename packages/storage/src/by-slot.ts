import { ALL } from "./keys.ts";

/** All that `list` gives from `fromSlot` on, read `span` slots at a time. Stretches without items cost nothing. */
export async function* bySlot<Item extends { readonly slot: number }>(
  list: (fromSlot: number, toSlot: number, limit?: number) => Promise<Item[]>,
  span: number,
  fromSlot = 0,
): AsyncGenerator<Item> {
  for (let [next] = await list(fromSlot, ALL, 1); next !== undefined; [next] = await list(next.slot + span, ALL, 1)) {
    yield* await list(next.slot, next.slot + span);
  }
}
