import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

let collect: ((options: { type: "minor" }) => void) | undefined;

/**
 * Frees the pages of states that were dropped since the last call, in about a millisecond. Left to itself, V8 waits
 * for 64 MB of them and then marks the whole heap, which costs a replay a fifth of its time.
 */
export function collectYoungGarbage(): void {
  if (collect === undefined) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc");
  }
  collect?.({ type: "minor" });
}
