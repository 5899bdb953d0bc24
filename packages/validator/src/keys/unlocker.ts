import { type Derive, KdfPool, openKeystore, type SecretKey } from "@cresset/crypto";
import { describeError, Throttle } from "@cresset/spec";
import type { KeyCache, Sealed } from "./key-cache.ts";

export interface Progress {
  update(done: number, total: number): void;
  end(): void;
}

/** Opens keystores on threads that exist only while there is work for them. */
export class Unlocker {
  private pool: KdfPool | undefined;
  private users = 0;
  private isClosed = false;

  constructor(private readonly progressOf?: (task: string) => Progress) {}

  async using<T>(work: (derive: Derive, threads: number) => Promise<T>): Promise<T> {
    if (this.isClosed) throw new Error("The client is stopping");
    this.pool ??= new KdfPool();
    const { pool } = this;
    this.users++;
    try {
      return await work(pool.derive, pool.threads);
    } finally {
      if (--this.users === 0) {
        this.pool = undefined;
        await pool.close();
      }
    }
  }

  /** Runs a step for each item, as many at once as there are threads, with a bar for `task`. */
  each<Item, Result>(
    task: string,
    items: readonly Item[],
    step: (item: Item, derive: Derive) => Promise<Result>,
  ): Promise<Result[]> {
    return this.using(async (derive, threads) => {
      const throttle = new Throttle(2 * threads);
      const progress = items.length > 0 ? this.progressOf?.(task) : undefined;
      let done = 0;
      progress?.update(done, items.length);
      const run = (item: Item): Promise<Result> =>
        throttle.run(() => step(item, derive)).finally(() => progress?.update(++done, items.length));
      return Promise.all(items.map(run)).finally(() => progress?.end());
    });
  }

  /** Gives each key, or the reason why its keystore does not open. */
  unlock(items: readonly Sealed[], cache?: KeyCache): Promise<(SecretKey | string)[]> {
    return this.each(
      "Opening keystores",
      items,
      async (sealed, derive) =>
        cache?.get(sealed) ?? openKeystore(sealed.keystore, sealed.password, derive).catch(describeError),
    );
  }

  /** Work that is under way fails. */
  async close(): Promise<void> {
    this.isClosed = true;
    await this.pool?.close();
  }
}
