// c-kzg aborts the whole process if its thread is ended in the middle of a call. So an exit waits for calls to return.
const IS_EXITING = 0;
const CALLS = 1;
const MAX_WAIT_MS = 10_000;

let gate: Int32Array | undefined;

/** The gate of this process, to be sent to its KZG threads. */
export function exitGate(): Int32Array {
  if (gate !== undefined) return gate;
  const made = new Int32Array(new SharedArrayBuffer(8));
  process.once("exit", () => {
    Atomics.store(made, IS_EXITING, 1);
    for (let calls = Atomics.load(made, CALLS); calls > 0; calls = Atomics.load(made, CALLS)) {
      if (Atomics.wait(made, CALLS, calls, MAX_WAIT_MS) === "timed-out") return;
    }
  });
  gate = made;
  return made;
}

export function holdingExit<Result>(shared: Int32Array, call: () => Result): Result {
  Atomics.add(shared, CALLS, 1);
  try {
    if (Atomics.load(shared, IS_EXITING) === 1) throw new Error("the process is exiting");
    return call();
  } finally {
    Atomics.sub(shared, CALLS, 1);
    Atomics.notify(shared, CALLS);
  }
}
