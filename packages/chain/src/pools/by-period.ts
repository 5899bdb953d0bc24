/** One value for each recent slot, or for each recent epoch. */
export class ByPeriod<Item> {
  private readonly items = new Map<number, Item>();

  constructor(private readonly create: () => Item) {}

  get(period: number): Item | undefined {
    return this.items.get(period);
  }

  /** Only for a period that has been checked against the clock, or there is no bound. */
  obtain(period: number): Item {
    const item = this.items.get(period) ?? this.create();
    this.items.set(period, item);
    return item;
  }

  entries(): [number, Item][] {
    return [...this.items];
  }

  dropBefore(first: number): void {
    for (const period of this.items.keys()) if (period < first) this.items.delete(period);
  }
}
