import { createHash } from "node:crypto";
import { crc32c } from "@node-rs/crc32";
import fc from "fast-check";
import { encode as encodeVarint } from "uint8-varint";
import { describe, expect, it } from "vitest";
import { TokenBucket } from "../src/thread/token-bucket.ts";
import { ByteReader, WireError } from "../src/wire/byte-reader.ts";
import { encodeChunk, encodeErrorChunk, encodeRequest, readChunk, readRequest } from "../src/wire/chunks.ts";
import { messageId } from "../src/wire/message-id.ts";
import { compressBlock, decompressBlock, encodeFrames, STREAM_IDENTIFIER } from "../src/wire/snappy.ts";

const ANY = { min: 0, max: 2 ** 20, hasContext: false };

function readerOf(bytes: Uint8Array, pieceSize = 1) {
  return new ByteReader(
    (async function* () {
      for (let offset = 0; offset < bytes.length; offset += pieceSize) yield bytes.subarray(offset, offset + pieceSize);
    })(),
  );
}

function frame(type: number, body: Uint8Array) {
  return Buffer.concat([Uint8Array.of(type, body.length, body.length >> 8, body.length >> 16), body]);
}

function dataFrame(type: 0 | 1, content: Uint8Array, checksumError = 0) {
  const crc = crc32c(content);
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32LE((((crc >>> 15) | (crc << 17)) + 0xa282ead8 + checksumError) >>> 0);
  return frame(type, Buffer.concat([checksum, type === 0 ? compressBlock(content) : content]));
}

const filled = (length: number) => new Uint8Array(length).fill(9);
const request = (length: number, ...frames: Uint8Array[]) =>
  Buffer.concat([encodeVarint(length), STREAM_IDENTIFIER, ...frames]);

describe("ssz_snappy", () => {
  it("gives back any chunks, however the stream is cut", async () => {
    const content = fc.oneof(fc.uint8Array({ maxLength: 300 }), fc.integer({ min: 65_530, max: 140_000 }).map(filled));
    await fc.assert(
      fc.asyncProperty(fc.array(content, { maxLength: 3 }), fc.integer({ min: 1, max: 5000 }), async (all, piece) => {
        const context = Uint8Array.of(1, 2, 3, 4);
        const reader = readerOf(Buffer.concat(all.map((bytes) => encodeChunk({ context, bytes }))), piece);
        for (const bytes of all) {
          const chunk = await readChunk(reader, { ...ANY, hasContext: true });
          expect(chunk.context).toEqual(context);
          expect(Buffer.compare(chunk.bytes, bytes)).toBe(0);
        }
        expect(await readChunk(reader, ANY)).toBeUndefined();
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  it("accepts padding, skippable, repeated identifier and uncompressed frames, a byte at a time", async () => {
    const frames = [frame(0xfe, filled(5)), dataFrame(1, filled(100)), frame(0x80, filled(3)), STREAM_IDENTIFIER];
    const bytes = request(400, ...frames, dataFrame(0, filled(300)));
    expect(await readRequest(readerOf(bytes), ANY)).toEqual(filled(400));
  });

  it("accepts an empty request with or without a stream identifier", async () => {
    expect(await readRequest(readerOf(encodeRequest(filled(0))), ANY)).toHaveLength(0);
    expect(await readRequest(readerOf(request(0)), ANY)).toHaveLength(0);
  });

  it.each([
    ["a bad checksum", request(8, dataFrame(1, filled(8), 1)), /wrong checksum/],
    ["an uncompressed frame over 64 KiB", request(65_537, dataFrame(1, filled(65_537))), /more than 65536/],
    ["a compressed frame over 64 KiB", request(65_537, dataFrame(0, filled(65_537))), /more than 65536/],
    ["a reserved frame", request(8, frame(2, filled(1))), /reserved/],
    ["a frame without a checksum", request(8, frame(1, filled(3))), /no checksum/],
    ["a corrupt block", request(8, frame(0, Uint8Array.of(0, 0, 0, 0, 8, 0xff))), /corrupt/],
    ["no identifier", Buffer.concat([encodeVarint(8), dataFrame(1, filled(8))]), /identifier is missing/],
    ["a wrong identifier", Buffer.concat([encodeVarint(8), frame(0xff, filled(6))]), /identifier is wrong/],
    ["endless padding", request(8, ...Array(20).fill(frame(0xfe, filled(0)))), /too long for 8/],
    ["more content than declared", request(8, dataFrame(1, filled(9))), /more than 8/],
    ["an early end", request(8, dataFrame(1, filled(7))), /ended in the middle/],
    ["trailing bytes", request(8, ...encodeFrames(filled(8)), filled(1)), /bytes follow/],
    ["a length above the bound", encodeVarint(2 ** 20 + 1), /length of 1048577/],
    ["a length of 2^64-1", Uint8Array.of(...Array(9).fill(0xff), 1), /18446744073709551615/],
    ["an eleven-byte length", Uint8Array.of(...Array(10).fill(0x80), 0), /more than 10 bytes/],
  ])("refuses %s", async (_name, bytes, message) => {
    await expect(readRequest(readerOf(bytes, 4096), ANY)).rejects.toThrow(message);
  });

  it("meets damaged input with nothing but a WireError, or the true content", async () => {
    const good = encodeRequest(filled(200));
    await fc.assert(
      fc.asyncProperty(fc.nat(good.length - 1), fc.nat(255), async (position, byte) => {
        const damaged = Uint8Array.from(good, (each, index) => (index === position ? byte : each));
        const outcome = await readRequest(readerOf(damaged, 7), ANY).catch((error) => error);
        if (!(outcome instanceof WireError)) expect(outcome).toEqual(filled(200));
      }),
      { seed: 2, numRuns: 500 },
    );
  });

  it("cuts an error message to 256 bytes, and shows any bytes as plain text", async () => {
    const chunk = encodeErrorChunk({ code: 77, message: `\u001b\n${"x".repeat(500)}` });
    expect(await readChunk(readerOf(chunk), ANY)).toEqual({ code: 77, message: `??${"x".repeat(254)}` });
  });
});

describe("gossip encoding", () => {
  it("refuses a block by its declared size", () => {
    expect(decompressBlock(compressBlock(filled(1000)), 1000)).toEqual(filled(1000));
    expect(() => decompressBlock(compressBlock(filled(1001)), 1000)).toThrow(/more than 1000/);
    expect(() => decompressBlock(encodeVarint(2 ** 32 - 1), 1000)).toThrow(/more than 1000/);
  });

  it("covers the topic in a message id from Altair on", () => {
    const idOf = (hex: string) => createHash("sha256").update(Buffer.from(hex, "hex")).digest().subarray(0, 20);
    const domain = Uint8Array.of(1, 0, 0, 0);
    expect(messageId(domain, { id: "ab", idCoversTopic: false }, filled(1))).toEqual(idOf("0100000009"));
    expect(messageId(domain, { id: "ab", idCoversTopic: true }, filled(1))).toEqual(
      idOf("010000000200000000000000616209"),
    );
  });
});

it("a token bucket lets a burst pass, then delays, and saves up no more than a burst", () => {
  const bucket = new TokenBucket({ burst: 2, perSecond: 10 }, 0);
  expect([0, 0, 0, 0].map((now) => bucket.take(now))).toEqual([0, 0, 100, 200]);
  expect([9000, 9000, 9000].map((now) => bucket.take(now))).toEqual([0, 0, 100]);
});
