import { decodeFrames, encodeFrames, FORK_NAMES, localSpec, SnappyError } from "@cresset/spec";
import { decodeStateOfFork, StateDecodingError } from "@cresset/state";
import { expect, it } from "vitest";
import { ByteReader, WireError } from "../packages/p2p/src/wire/byte-reader.ts";
import {
  encodeChunk,
  encodeErrorChunk,
  encodeRequest,
  readChunk,
  readRequest,
} from "../packages/p2p/src/wire/chunks.ts";
import { Random, randomValue } from "../test-support/random-values.ts";
import { expectSameBytes, fuzz } from "./fuzzer.ts";

const spec = localSpec({ preset: "minimal", fork: "fulu" });
const random = new Random(7);
const sampleOf = (type, listLength) => type.serialize(randomValue(type, random, { listLength }));
const contents = [random.bytes(84), new Uint8Array(70_000).fill(3), random.bytes(3000)];

it("a message of any type decodes only from its one encoding", async () => {
  const named = FORK_NAMES.flatMap((fork) =>
    Object.entries(spec.types[fork]).map(([name, type]) => [type, `${fork} ${name}`]),
  );
  const small = [...new Map(named)].filter(([type]) => type.minSize < 20_000 && type.fields);
  const targets = small.flatMap(([type, name]) =>
    [0, 2].map((listLength) => ({ name, type, sample: sampleOf(type, listLength) })),
  );
  const runnable = targets
    .filter(({ sample }) => sample.length < 50_000)
    .map(({ type, ...target }) => ({
      ...target,
      parse: (bytes) => type.deserialize(bytes),
      check: (value, bytes) => expectSameBytes(type.serialize(value), bytes),
    }));
  // Callers take any error of the SSZ library as a refusal.
  await fuzz(runnable, { isRefusal: (error) => error instanceof Error, share: 10 });
});

it("a state decodes to what the SSZ library reads, or is refused by both", async () => {
  const targets = FORK_NAMES.flatMap((fork) =>
    [0, 3].map((listLength) => {
      const type = spec.typeOf(fork, "BeaconState");
      const parse = (bytes) => {
        try {
          return decodeStateOfFork(spec, fork, bytes);
        } catch (error) {
          expect(() => type.deserialize(bytes)).toThrow();
          throw error;
        }
      };
      const check = (state, bytes) => {
        expectSameBytes(state.encode(), bytes);
        expectSameBytes(state.root(), type.hashTreeRoot(type.deserialize(bytes)));
      };
      return { name: `${fork} state`, sample: sampleOf(type, listLength), parse, check };
    }),
  );
  await fuzz(targets, { isRefusal: (error) => error instanceof StateDecodingError });
});

/** A stream has no length and its frames no numbers, so whole ones may be lost or repeated. */
function expectWholeFrames(bytes, content) {
  const size = 65_536;
  const frames = Array.from({ length: Math.ceil(content.length / size) }, (_, at) =>
    Buffer.from(content.subarray(at * size, (at + 1) * size)),
  );
  for (let rest = bytes; rest.length > 0; ) {
    const frame = frames.find((each) => each.equals(rest.subarray(0, each.length)));
    expect(frame, "bytes that no frame held").toBeDefined();
    rest = rest.subarray(frame.length);
  }
}

it("snappy frames never give other bytes than were framed", async () => {
  const targets = contents.map((content) => ({
    name: "snappy frames",
    sample: Buffer.concat(encodeFrames(content)),
    parse: (bytes) => decodeFrames(bytes, 100_000),
    check: (bytes) => expectWholeFrames(bytes, content),
  }));
  await fuzz(targets, { isRefusal: (error) => error instanceof SnappyError });
});

async function* inPieces(bytes) {
  for (let at = 0, size = 1; at < bytes.length; at += size, size = 1 + random.below(900)) {
    yield bytes.subarray(at, at + size);
  }
}

it("a request or a response is read as it was sent, or refused", async () => {
  const bounds = { min: 1, max: 100_000, hasContext: true };
  const requests = contents.map((content) => ({
    name: "request",
    sample: encodeRequest(content),
    parse: (bytes) => readRequest(new ByteReader(inPieces(bytes)), bounds),
    check: (bytes) => expectSameBytes(bytes, content),
  }));
  const chunks = contents.map((bytes) => encodeChunk({ context: new Uint8Array(4), bytes }));
  const response = {
    name: "response",
    sample: Buffer.concat([...chunks, encodeErrorChunk({ code: 2, message: "no" })]),
    async parse(bytes) {
      const [reader, read] = [new ByteReader(inPieces(bytes)), []];
      for (let chunk = await readChunk(reader, bounds); chunk; chunk = await readChunk(reader, bounds)) {
        read.push(chunk);
        if ("code" in chunk) break;
      }
      return read;
    },
    check(read) {
      for (const chunk of read) {
        if ("code" in chunk) expect(chunk.message).toMatch(/^[ -~]{0,256}$/);
        else expect(contents.some((content) => Buffer.compare(content, chunk.bytes) === 0)).toBe(true);
      }
    },
  };
  await fuzz([...requests, response, response], { isRefusal: (error) => error instanceof WireError });
});
