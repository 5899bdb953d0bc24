/** A list of at most `capacity` items, which gives them up from either end in constant time. */
export class Ring<Item> {
  length = 0;
  private readonly items: (Item | undefined)[] = [];
  private start = 0;

  constructor(private readonly capacity: number) {}

  get isFull(): boolean {
    return this.length === this.capacity;
  }

  get oldest(): Item | undefined {
    return this.length === 0 ? undefined : this.items[this.start];
  }

  push(item: Item): void {
    if (this.isFull) throw new RangeError(`the ring already holds ${this.capacity} items`);
    this.items[(this.start + this.length++) % this.capacity] = item;
  }

  take(end: "oldest" | "newest"): Item | undefined {
    if (this.length === 0) return undefined;
    this.length--;
    const position = end === "oldest" ? this.start : (this.start + this.length) % this.capacity;
    if (end === "oldest") this.start = (this.start + 1) % this.capacity;
    const item = this.items[position];
    this.items[position] = undefined;
    return item;
  }
}
