// A diff's first frame, which lists its lanes.
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { describeError, type ForkName, isForkName } from "@cresset/spec";
import { StateDecodingError } from "../errors.ts";
import type { LaneHeader } from "./lane-base.ts";

/** A Gloas state's list takes 7 KB. */
const MAX_CONTENTS_BYTES = 256 * 1024;
/** A page is about 4 KiB, or one record where that is larger. */
const [MIN_PAGE_BYTES, MAX_PAGE_BYTES] = [512, 1024 * 1024];
/** SSZ's offsets reach no further. */
const MAX_LANE_BYTES = 2 ** 32;

export interface Contents {
  readonly fork: ForkName;
  readonly lanes: readonly LaneHeader[];
}

function isPossible({ kind, byteLength, elementBytes, pageBytes, dropped }: LaneHeader): boolean {
  return (
    [byteLength, elementBytes, pageBytes, dropped].every((size) => Number.isSafeInteger(size) && size >= 0) &&
    byteLength < MAX_LANE_BYTES &&
    pageBytes >= MIN_PAGE_BYTES &&
    pageBytes <= MAX_PAGE_BYTES &&
    byteLength % elementBytes === 0 &&
    pageBytes % (kind === "numbers" ? 8 : elementBytes) === 0
  );
}

export function encodeContents(contents: Contents): Uint8Array {
  return deflateRawSync(JSON.stringify(contents));
}

export function decodeContents(frame: Uint8Array): Contents {
  try {
    const contents: Contents = JSON.parse(inflateRawSync(frame, { maxOutputLength: MAX_CONTENTS_BYTES }).toString());
    if (isForkName(contents.fork) && contents.lanes.every(isPossible)) return contents;
    throw new RangeError("it has an unknown fork or an impossible size");
  } catch (error) {
    throw new StateDecodingError(`its list of lanes is malformed: ${describeError(error)}`);
  }
}
