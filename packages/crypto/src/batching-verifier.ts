import { setImmediate } from "node:timers";
import { type Hex, toHex } from "./bytes.ts";
import { KEYS_PER_PAIRING, keyCountOf, type SignatureSet, type SignatureVerifier } from "./signature-set.ts";

/** In pairings, of about a millisecond each. This holds about 150 votes for one message; more gain little. */
const BATCH_COST = 40;
/** Decoding, checking and weighting a signature that is merged with others. */
const MERGED_SET_COST = 0.25;

interface Pending {
  readonly set: SignatureSet;
  readonly resolve: (isValid: boolean) => void;
  readonly reject: (error: unknown) => void;
}

function costOf(set: SignatureSet): number {
  return MERGED_SET_COST + keyCountOf(set) / KEYS_PER_PAIRING;
}

/**
 * Gathers the sets of concurrent callers into batches, keeping those of one message together. It needs no timer: sets
 * gather for one turn of the event loop, and then for as long as the batch before them takes. Only a full batch runs
 * beside another. Callers bound how many sets they have waiting.
 */
export class BatchingVerifier implements SignatureVerifier {
  private readonly byMessage = new Map<Hex, Pending[]>();
  private underWay = 0;
  private isFlushDue = false;

  constructor(
    private readonly verifyBatch: SignatureVerifier["verify"],
    private readonly maxUnderWay: number,
  ) {}

  verify(sets: readonly SignatureSet[]): Promise<boolean[]> {
    if (!this.isFlushDue) {
      this.isFlushDue = true;
      setImmediate(() => {
        this.isFlushDue = false;
        this.flush();
      });
    }
    return Promise.all(sets.map((set) => this.enqueue(set)));
  }

  private enqueue(set: SignatureSet): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const key = toHex(set.message);
      const group = this.byMessage.get(key) ?? [];
      group.push({ set, resolve, reject });
      this.byMessage.set(key, group);
    });
  }

  private flush(): void {
    while (this.byMessage.size > 0 && this.underWay < this.maxUnderWay && (this.underWay === 0 || this.hasFullBatch)) {
      void this.run(this.takeBatch());
    }
  }

  private get hasFullBatch(): boolean {
    let cost = 0;
    for (const group of this.byMessage.values()) {
      cost++;
      for (const { set } of group) {
        cost += costOf(set);
        if (cost >= BATCH_COST) return true;
      }
    }
    return false;
  }

  private takeBatch(): Pending[] {
    const batch: Pending[] = [];
    let cost = 0;
    for (const [key, group] of this.byMessage) {
      let count = 0;
      cost++;
      while (count < group.length && cost < BATCH_COST) cost += costOf(group[count++].set);
      batch.push(...group.splice(0, count));
      // What is left of a popular message goes to the back, so that it holds up no other.
      if (count > 0) this.byMessage.delete(key);
      if (group.length > 0) this.byMessage.set(key, group);
      if (cost >= BATCH_COST) break;
    }
    return batch;
  }

  private async run(batch: readonly Pending[]): Promise<void> {
    this.underWay++;
    try {
      const verdicts = await this.verifyBatch(batch.map(({ set }) => set));
      for (const [position, { resolve }] of batch.entries()) resolve(verdicts[position]);
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    this.underWay--;
    this.flush();
  }
}
