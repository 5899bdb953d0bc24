/** Bytes from a peer that break the encoding. */
export class WireError extends Error {}

interface Piece {
  subarray(): Uint8Array;
}

/** Reads exact lengths from a stream that arrives in pieces of any size. */
export class ByteReader {
  private readonly pieces: AsyncIterator<Piece>;
  private rest: Uint8Array = new Uint8Array(0);

  constructor(source: AsyncIterable<Piece>) {
    this.pieces = source[Symbol.asyncIterator]();
  }

  async atEnd(): Promise<boolean> {
    while (this.rest.length === 0) {
      const next = await this.pieces.next();
      if (next.done) return true;
      this.rest = next.value.subarray();
    }
    return false;
  }

  /** The caller bounds `length`. */
  async read(length: number): Promise<Uint8Array> {
    if (this.rest.length >= length) return this.take(length);
    const bytes = new Uint8Array(length);
    for (let filled = 0; filled < length; ) {
      if (await this.atEnd()) throw new WireError("the stream ended in the middle of a message");
      const piece = this.take(Math.min(length - filled, this.rest.length));
      bytes.set(piece, filled);
      filled += piece.length;
    }
    return bytes;
  }

  /** Stops taking pieces, which would otherwise pile up unread. */
  release(): void {
    this.pieces.return?.().catch(() => {});
  }

  private take(length: number): Uint8Array {
    const bytes = this.rest.subarray(0, length);
    this.rest = this.rest.subarray(length);
    return bytes;
  }
}
