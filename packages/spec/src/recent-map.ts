/** A map that forgets the entry that was set longest ago, when it grows past `capacity`. Reading changes nothing. */
export class RecentMap<Key, Item> extends Map<Key, Item> {
  constructor(readonly capacity: number) {
    super();
  }

  override set(key: Key, item: Item): this {
    this.delete(key);
    super.set(key, item);
    if (this.size > this.capacity) {
      const [oldest] = this.keys();
      this.delete(oldest);
    }
    return this;
  }
}
