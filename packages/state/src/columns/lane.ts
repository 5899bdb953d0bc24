/** What a lane holds, which decides how its changes are encoded. */
export type LaneKind = "numbers" | "flags" | "keys" | "records" | "queue";

/** One column's bytes, or one field of the validators. Its pages are never written, and unused room is zero. */
export interface Lane {
  readonly kind: LaneKind;
  readonly byteLength: number;
  readonly elementBytes: number;
  readonly pageBytes: number;
  readonly pages: readonly ArrayBuffer[];
}

/** Gives a column's lanes by their part, which is empty for a column of one lane. */
export type LaneSource = (part: string) => Lane;

export function isSamePage(left: ArrayBuffer, right: ArrayBuffer | undefined): right is ArrayBuffer {
  return left === right || (right !== undefined && Buffer.compare(new Uint8Array(left), new Uint8Array(right)) === 0);
}
