// A shuffle that another thread may do while this one processes the epoch. Whichever comes to it first does it.
import { Worker } from "node:worker_threads";
import { packageFile } from "@cresset/crypto";
import { unshuffleList } from "./shuffle.ts";

export interface ShuffleJob {
  /** One shared word. */
  readonly status: Int32Array;
  /** Shared. It holds the items, and in the end their order. */
  readonly list: Uint32Array;
  readonly seed: Uint8Array;
  readonly rounds: number;
}

const WAITING = 0;
const TAKEN = 1;
const DONE = 2;
/** A hundred times what mainnet's shuffle takes. After this the thread counts as dead. */
const PATIENCE_MS = 5000;

let thread: Worker | undefined;

function startThread(): Worker {
  const worker = new Worker(packageFile("dist/shuffle.worker.js"));
  const forget = (): void => {
    thread = undefined;
  };
  worker.on("error", forget).on("exit", forget).unref();
  return worker;
}

export function startShuffle(items: Uint32Array, seed: Uint8Array, rounds: number): ShuffleJob {
  const list = new Uint32Array(new SharedArrayBuffer(items.byteLength));
  list.set(items);
  const job = { status: new Int32Array(new SharedArrayBuffer(4)), list, seed, rounds };
  thread ??= startThread();
  thread.postMessage(job);
  return job;
}

/** Does nothing if a thread has already taken the job. */
export function doShuffle({ status, list, seed, rounds }: ShuffleJob): void {
  if (Atomics.compareExchange(status, 0, WAITING, TAKEN) !== WAITING) return;
  list.set(unshuffleList(list, seed, rounds));
  Atomics.store(status, 0, DONE);
  Atomics.notify(status, 0);
}

/** Blocks until the order is there. Nothing if the thread that took the job has died. */
export function finishShuffle(job: ShuffleJob): Uint32Array | undefined {
  doShuffle(job);
  Atomics.wait(job.status, 0, TAKEN, PATIENCE_MS);
  return Atomics.load(job.status, 0) === DONE ? job.list : undefined;
}
