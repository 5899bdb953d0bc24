// How a changed page is written, given the page that it replaces. Both ways leave long runs for deflate to remove.
import { StateDecodingError } from "../errors.ts";

/** One instance serves the pages of one frame, in order. */
export interface PageCodec {
  /** Gives the position after what it wrote, which is at most `MAX_GROWTH` times the page. */
  write(page: ArrayBuffer, base: ArrayBuffer, target: Uint8Array, position: number): number;
  /** Fills `page`, and gives the position after what it read. */
  read(page: ArrayBuffer, base: ArrayBuffer, source: Uint8Array, position: number): number;
}

/** A number of 8 bytes takes at most 11. */
export const MAX_GROWTH = 11 / 8;

function xorInto(page: ArrayBuffer, base: ArrayBuffer): void {
  const wordCount = page.byteLength >>> 2;
  const [words, baseWords] = [new Int32Array(page, 0, wordCount), new Int32Array(base, 0, wordCount)];
  for (let word = 0; word < wordCount; word++) words[word] ^= baseWords[word];
  const [bytes, baseBytes] = [new Uint8Array(page), new Uint8Array(base)];
  for (let byte = wordCount * 4; byte < bytes.length; byte++) bytes[byte] ^= baseBytes[byte];
}

/** What stayed the same becomes zero. */
export class XorCodec implements PageCodec {
  /** `blank` is the base of every new page. */
  constructor(private readonly blank: ArrayBuffer) {}

  write(page: ArrayBuffer, base: ArrayBuffer, target: Uint8Array, position: number): number {
    const difference = base === this.blank ? page : page.slice(0);
    if (base !== this.blank) xorInto(difference, base);
    target.set(new Uint8Array(difference), position);
    return position + page.byteLength;
  }

  read(page: ArrayBuffer, base: ArrayBuffer, source: Uint8Array, position: number): number {
    new Uint8Array(page).set(source.subarray(position, position + page.byteLength));
    if (base !== this.blank) xorInto(page, base);
    return position + page.byteLength;
  }
}

const UNCHANGED = 0;
const LITERAL = 255;

function slotOf(low: number, high: number): number {
  return 1 + ((Math.imul(low ^ high, 0x9e3779b1) >>> 16) % (LITERAL - 1));
}

/**
 * Each uint64 as its difference modulo 2^64. Most validators earn one of a few amounts, so a difference that was seen
 * lately takes one byte: its slot in a small table. Any other follows `LITERAL` as a zigzag varint.
 */
export class DifferenceCodec implements PageCodec {
  private readonly lows = new Int32Array(LITERAL);
  private readonly highs = new Int32Array(LITERAL);

  write(page: ArrayBuffer, base: ArrayBuffer, target: Uint8Array, start: number): number {
    const { lows, highs } = this;
    const [words, baseWords] = [new Int32Array(page), new Int32Array(base)];
    let position = start;
    for (let word = 0; word < words.length; word += 2) {
      const low = (words[word] - baseWords[word]) | 0;
      const high = (words[word + 1] - baseWords[word + 1] - Number(words[word] >>> 0 < baseWords[word] >>> 0)) | 0;
      const slot = (low | high) === 0 ? UNCHANGED : slotOf(low, high);
      if (lows[slot] === low && highs[slot] === high) {
        target[position++] = slot;
        continue;
      }
      lows[slot] = low;
      highs[slot] = high;
      target[position++] = LITERAL;
      let restLow = (low << 1) ^ (high >> 31);
      let restHigh = ((high << 1) | (low >>> 31)) ^ (high >> 31);
      while (restHigh !== 0 || restLow >>> 7 !== 0) {
        target[position++] = restLow | 0x80;
        restLow = (restLow >>> 7) | (restHigh << 25);
        restHigh >>>= 7;
      }
      target[position++] = restLow;
    }
    return position;
  }

  read(page: ArrayBuffer, base: ArrayBuffer, source: Uint8Array, start: number): number {
    const { lows, highs } = this;
    const [words, baseWords] = [new Int32Array(page), new Int32Array(base)];
    let position = start;
    for (let word = 0; word < words.length; word += 2) {
      if (position >= source.length) throw new StateDecodingError("a page of numbers is cut short");
      let slot = source[position++];
      if (slot === LITERAL) {
        let zigzagLow = 0;
        let zigzagHigh = 0;
        for (let shift = 0, byte = 0x80; byte >= 0x80 && shift < 64; shift += 7) {
          byte = source[position++];
          if (shift < 32) zigzagLow |= (byte & 0x7f) << shift;
          if (shift >= 28) zigzagHigh |= shift === 28 ? (byte & 0x7f) >>> 4 : (byte & 0x7f) << (shift - 32);
        }
        const sign = -(zigzagLow & 1);
        const low = ((zigzagLow >>> 1) | (zigzagHigh << 31)) ^ sign;
        const high = (zigzagHigh >>> 1) ^ sign;
        slot = slotOf(low, high);
        lows[slot] = low;
        highs[slot] = high;
      }
      const sum = (baseWords[word] + lows[slot]) | 0;
      words[word] = sum;
      words[word + 1] = baseWords[word + 1] + highs[slot] + Number(sum >>> 0 < baseWords[word] >>> 0);
    }
    return position;
  }
}
