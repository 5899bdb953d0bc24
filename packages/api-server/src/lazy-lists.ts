/** Each item is made only when the answer's reader is ready for it. */
export function* mapLazily<Item, Result>(items: Iterable<Item>, make: (item: Item) => Result): Generator<Result> {
  for (const item of items) yield make(item);
}
