import { bytesEqual } from "@cresset/crypto";
import { StateDecodingError } from "../errors.ts";
import { isSamePage, type Lane, type LaneKind } from "./lane.ts";

export type Page = Uint8Array<ArrayBuffer> | Uint32Array<ArrayBuffer>;

/** Words are read in the processor's order, which is SSZ's on every platform that our native libraries support. */
export function bytesOf(page: Page): Uint8Array {
  return page instanceof Uint8Array ? page : new Uint8Array(page.buffer);
}

/** Memory in equal pages that clones share until one of them writes. Unused room in the last page is zero. */
export class Pages<Kind extends Page> {
  /** The pages that only this instance can see. While it is empty, `table` itself may be shared. */
  private owned: (Kind | undefined)[] = [];

  constructor(
    /** A page of zeros, never written. It gives the pages' kind and size. */
    private readonly blank: Kind,
    /** For reading only; write through `writable`. */
    public table: Kind[] = [],
  ) {}

  /** Runs of equal pages, such as zero scores and far-future epochs, are stored once. */
  static build<Kind extends Page>(blank: Kind, count: number, fill: (page: Kind, index: number) => void): Pages<Kind> {
    const table: Kind[] = [];
    let page = copyOf(blank);
    for (let index = 0; index < count; index++) {
      fill(page, index);
      const previous = table.at(-1) ?? blank;
      if (bytesEqual(bytesOf(page), bytesOf(previous))) {
        table.push(previous);
        page.fill(0);
      } else {
        table.push(page);
        page = copyOf(blank);
      }
    }
    return new Pages(blank, table);
  }

  static fromBytes<Kind extends Page>(blank: Kind, bytes: Uint8Array): Pages<Kind> {
    const size = blank.byteLength;
    return Pages.build(blank, Math.ceil(bytes.length / size), (page, index) => {
      bytesOf(page).set(bytes.subarray(index * size, (index + 1) * size));
    });
  }

  static zeroed<Kind extends Page>(blank: Kind, byteLength: number): Pages<Kind> {
    return new Pages(blank, new Array<Kind>(Math.ceil(byteLength / blank.byteLength)).fill(blank));
  }

  clone(): Pages<Kind> {
    this.owned = [];
    return new Pages(this.blank, this.table);
  }

  /** `index` may be one past the end, which adds a page. */
  writable(index: number): Kind {
    return this.owned[index] ?? this.takeOwnership(index);
  }

  copyOut(start: number, end: number, target: Uint8Array): void {
    const size = this.blank.byteLength;
    for (let position = start; position < end; ) {
      const offset = position % size;
      const length = Math.min(size - offset, end - position);
      const page = this.table[(position - offset) / size];
      target.set(length === size ? bytesOf(page) : new Uint8Array(page.buffer, offset, length), position - start);
      position += length;
    }
  }

  /** Call it on a clone that is never written. */
  lane(kind: LaneKind, count: number, elementBytes: number): Lane {
    const pages = this.table.map((page) => page.buffer);
    return { kind, byteLength: count * elementBytes, elementBytes, pageBytes: this.blank.byteLength, pages };
  }

  /** Takes the lane's pages in place of those that differ, and tells `onChange` of their elements. */
  adopt({ pages, pageBytes, elementBytes }: Lane, onChange: (first: number, last: number) => void): void {
    if (pageBytes !== this.blank.byteLength) throw new StateDecodingError(`it has pages of ${pageBytes} bytes`);
    const perPage = pageBytes / elementBytes;
    this.owned = [];
    this.table = pages.map((buffer, index) => {
      if (isSamePage(buffer, this.table[index]?.buffer)) return this.table[index];
      onChange(index * perPage, (index + 1) * perPage - 1);
      return (this.blank instanceof Uint8Array ? new Uint8Array(buffer) : new Uint32Array(buffer)) as Kind;
    });
  }

  private takeOwnership(index: number): Kind {
    if (this.owned.length === 0) {
      this.table = this.table.slice();
      this.owned = new Array(this.table.length);
    }
    const page = copyOf(this.table[index] ?? this.blank);
    this.table[index] = page;
    this.owned[index] = page;
    return page;
  }
}

function copyOf<Kind extends Page>(page: Kind): Kind {
  // A third quicker than `slice`.
  const copy = page instanceof Uint8Array ? new Uint8Array(page.length) : new Uint32Array(page.length);
  copy.set(page);
  return copy as Kind;
}
