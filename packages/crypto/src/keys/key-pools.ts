// Work on secret keys. Each kind has threads of its own, so that opening a keystore never holds up a vote.
import { availableParallelism } from "node:os";
import type { SecretKey } from "../bls.ts";
import { packageFile } from "../package-file.ts";
import { type Urgency, WorkerPool } from "../worker-pool.ts";
import type { Kdf } from "./kdf.ts";
import type { Derive } from "./keystore.ts";

export type KeyTask =
  | { readonly kind: "derive"; readonly kdf: Kdf; readonly password: Uint8Array }
  | { readonly kind: "sign"; readonly secrets: Uint8Array[]; readonly messages: Uint8Array[] };

export interface SigningJob {
  readonly key: SecretKey;
  readonly message: Uint8Array;
}

/** A thread that derives holds 256 MiB while it works. */
const MAX_THREADS = 8;
/** This many take about 4 ms, so an operator of a few keys needs no thread. */
const MAX_INLINE_SIGNATURES = 8;
/** About 8 ms, which is the longest that a vote waits behind other signatures. */
const SIGNATURES_PER_TASK = 16;

function startPool(): WorkerPool<KeyTask, Uint8Array[]> {
  return new WorkerPool(packageFile("dist/keys.worker.js"), Math.min(availableParallelism(), MAX_THREADS));
}

export class SigningPool {
  private readonly pool = startPool();

  /** One promise for each job, so that the first signatures can leave while the rest are made. */
  sign(jobs: readonly SigningJob[], urgency: Urgency): Promise<Uint8Array>[] {
    if (jobs.length <= MAX_INLINE_SIGNATURES) return jobs.map(async ({ key, message }) => key.sign(message));
    const signatures: Promise<Uint8Array>[] = [];
    for (let first = 0; first < jobs.length; first += SIGNATURES_PER_TASK) {
      const part = jobs.slice(first, first + SIGNATURES_PER_TASK);
      const task = (): KeyTask => ({
        kind: "sign",
        secrets: part.map(({ key }) => key.revealSecret()),
        messages: part.map(({ message }) => new Uint8Array(message)),
      });
      const signed = this.pool.run(task, urgency);
      signatures.push(...part.map((_, at) => signed.then((all) => all[at])));
    }
    return signatures;
  }

  close(): Promise<void> {
    return this.pool.close();
  }
}

export class KdfPool {
  private readonly pool = startPool();
  readonly threads: number = this.pool.size;

  readonly derive: Derive = async (kdf, password) => {
    const task: KeyTask = { kind: "derive", kdf: { ...kdf, salt: new Uint8Array(kdf.salt) }, password };
    return (await this.pool.run(() => task, "ordinary"))[0];
  };

  close(): Promise<void> {
    return this.pool.close();
  }
}
