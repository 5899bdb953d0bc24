// Execution requests as EIP-7685 has them: a type byte, then the requests of that type, in SSZ, end to end.
import { concatBytes } from "@cresset/crypto";
import type { ForkFrom, Spec } from "@cresset/spec";
import type { Requests } from "./engine.ts";

const OFFSET_BYTES = 4;

/** A request's type is the position of its list in `ExecutionRequests`, so both forms hold the same runs of bytes. */
function typeCount(spec: Spec, fork: ForkFrom<"electra">): number {
  return Object.keys(spec.types[fork].ExecutionRequests.fields).length;
}

export function encodeRequests(spec: Spec, fork: ForkFrom<"electra">, requests: Requests): Uint8Array[] {
  const bytes = spec.typeOf(fork, "ExecutionRequests").serialize(requests);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const starts = Array.from({ length: typeCount(spec, fork) }, (_, type) => view.getUint32(type * OFFSET_BYTES, true));
  return starts
    .map((start, type) => concatBytes([Uint8Array.of(type), bytes.subarray(start, starts.at(type + 1))]))
    .filter((entry) => entry.length > 1);
}

/** Throws unless the types are known and ascending, and each has whole requests, at least one. */
export function decodeRequests(spec: Spec, fork: ForkFrom<"electra">, entries: readonly Uint8Array[]): Requests {
  const lists = Array.from({ length: typeCount(spec, fork) }, (): Uint8Array => new Uint8Array(0));
  let previousType = -1;
  for (const entry of entries) {
    if (entry.length < 2) throw new RangeError("an execution request is empty");
    const type = entry[0];
    if (type >= lists.length) throw new RangeError(`${fork} has no execution request of type ${type}`);
    if (type <= previousType) throw new RangeError("execution requests are not in ascending order of type");
    lists[type] = entry.subarray(1);
    previousType = type;
  }
  const offsets = new DataView(new ArrayBuffer(lists.length * OFFSET_BYTES));
  let offset = offsets.byteLength;
  for (const [type, list] of lists.entries()) {
    offsets.setUint32(type * OFFSET_BYTES, offset, true);
    offset += list.length;
  }
  return spec.typeOf(fork, "ExecutionRequests").deserialize(concatBytes([new Uint8Array(offsets.buffer), ...lists]));
}
