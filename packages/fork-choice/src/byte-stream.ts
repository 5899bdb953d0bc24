// Unsigned LEB128 numbers and raw bytes, written and read in sequence.
import { fromHex, type Hex, toHex } from "@cresset/crypto";

const MAX_NUMBER_BYTES = 8;

export class ByteWriter {
  private buffer = new Uint8Array(4096);
  private length = 0;

  number(value: number): void {
    this.reserve(MAX_NUMBER_BYTES);
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.buffer[this.length++] = (rest & 0x7f) | 0x80;
    this.buffer[this.length++] = rest;
  }

  /** As `number` for each, and several times quicker. */
  numbers(values: Uint32Array): void {
    this.reserve(values.length * MAX_NUMBER_BYTES);
    const { buffer } = this;
    let end = this.length;
    for (let at = 0; at < values.length; at++) {
      let rest = values[at];
      for (; rest >= 0x80; rest >>>= 7) buffer[end++] = (rest & 0x7f) | 0x80;
      buffer[end++] = rest;
    }
    this.length = end;
  }

  bytes(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
  }

  root(root: Hex): void {
    this.bytes(fromHex(root, 32));
  }

  finish(): Uint8Array {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(count: number): void {
    if (this.length + count <= this.buffer.length) return;
    const larger = new Uint8Array((this.length + count) * 2);
    larger.set(this.buffer);
    this.buffer = larger;
  }
}

/** Throws a `RangeError` where the bytes end early or hold a number out of range. */
export class ByteReader {
  private offset = 0;

  constructor(private readonly buffer: Uint8Array) {}

  get remaining(): number {
    return this.buffer.length - this.offset;
  }

  number(most: number = Number.MAX_SAFE_INTEGER): number {
    let value = 0;
    for (let scale = 1; this.offset < this.buffer.length; scale *= 0x80) {
      const byte = this.buffer[this.offset++];
      value += (byte & 0x7f) * scale;
      if (!(value <= most)) throw new RangeError(`a number at byte ${this.offset} is above ${most}`);
      if (byte < 0x80) return value;
    }
    throw new RangeError("the bytes end early");
  }

  bytes(count: number): Uint8Array {
    if (count > this.remaining) throw new RangeError("the bytes end early");
    this.offset += count;
    return Uint8Array.from(this.buffer.subarray(this.offset - count, this.offset));
  }

  root(): Hex {
    return toHex(this.bytes(32));
  }
}
