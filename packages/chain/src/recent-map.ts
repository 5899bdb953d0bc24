/** A map that forgets its oldest entry when it grows past `capacity`. */
export class RecentMap<Key, Item> extends Map<Key, Item> {
  constructor(private readonly capacity: number) {
    super();
  }

  override set(key: Key, item: Item): this {
    this.delete(key);
    super.set(key, item);
    const [oldest] = this.keys();
    if (this.size > this.capacity) this.delete(oldest);
    return this;
  }
}
