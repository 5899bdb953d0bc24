/** A copy of plain data. Decoded fields may be views of a whole message, which they would keep alive. */
export function detach<Item>(item: Item): Item {
  if (item instanceof Uint8Array) return new Uint8Array(item) as Item;
  if (Array.isArray(item)) return item.map(detach) as Item;
  if (typeof item !== "object" || item === null) return item;
  return Object.fromEntries(Object.entries(item).map(([key, field]) => [key, detach(field)])) as Item;
}
