import type { Lane } from "../columns/lane.ts";
import { Pages } from "../columns/pages.ts";
import { bytesOfLane } from "./image.ts";
import { DifferenceCodec, type PageCodec, XorCodec } from "./page-codecs.ts";

/** A lane as a diff's first frame describes it. */
export interface LaneHeader extends Omit<Lane, "pages"> {
  readonly name: string;
  /** How many elements a queue has lost at its front. */
  readonly dropped: number;
}

/** Where a queue's first element lies in its base. A wrong guess only makes the diff larger. */
export function droppedFrom(base: Lane | undefined, lane: Lane): number {
  if (lane.kind !== "queue" || base === undefined || lane.byteLength === 0) return 0;
  const first = new Uint8Array(lane.pages[0], 0, lane.elementBytes);
  const { buffer, length } = bytesOfLane(base);
  const position = Buffer.from(buffer, 0, length).indexOf(first);
  return Math.floor((position === -1 ? length : position) / lane.elementBytes);
}

/** The pages that a lane's changes are laid over: those of the base, and then zeros. */
export class LaneBase {
  readonly pages: ArrayBuffer[];
  readonly blank: ArrayBuffer;

  constructor(
    readonly header: LaneHeader,
    base: Lane | undefined,
  ) {
    const { pageBytes, byteLength, elementBytes, dropped } = header;
    const blank = new Uint8Array(pageBytes);
    let pages = base?.pageBytes === pageBytes ? base.pages : [];
    if (base !== undefined && dropped > 0) {
      const rest = bytesOfLane(base).subarray(dropped * elementBytes);
      pages = Pages.fromBytes(blank, rest).table.map((page) => page.buffer);
    }
    this.blank = blank.buffer;
    this.pages = Array.from({ length: Math.ceil(byteLength / pageBytes) }, (_, index) => pages[index] ?? this.blank);
  }

  newCodec(): PageCodec {
    return this.header.kind === "numbers" ? new DifferenceCodec() : new XorCodec(this.blank);
  }
}
