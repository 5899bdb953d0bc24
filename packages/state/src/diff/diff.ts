// A state as its changes from another, or from nothing, in frames of about a megabyte. docs/storage.md has the format.
// Other work gets its turn between frames, and the larger ones are compressed off the main thread.
import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";
import { constants, deflateRaw, deflateRawSync, inflateRaw, inflateRawSync } from "node:zlib";
import { concatBytes } from "@cresset/crypto";
import { describeError } from "@cresset/spec";
import { isSamePage, type Lane } from "../columns/lane.ts";
import { StateDecodingError } from "../errors.ts";
import type { Contents } from "./contents.ts";
import { decodeContents, encodeContents } from "./contents.ts";
import type { StateImage } from "./image.ts";
import { droppedFrom, LaneBase, type LaneHeader } from "./lane-base.ts";
import { MAX_GROWTH } from "./page-codecs.ts";

const FRAME_PAGE_BYTES = 1024 * 1024;
/** Below this, handing the work to another thread costs more than doing it. */
const SMALL_BYTES = 32 * 1024;
/** About 2 ms of comparing. */
const BYTES_COMPARED_PER_TURN = 8 * 1024 * 1024;
/** Node has four threads for such work, and the database needs some. */
const FRAMES_INFLATED_AHEAD = 2;
const MAX_BODY_BYTES = 4 * FRAME_PAGE_BYTES;
const FRAME_HEADER_BYTES = 7;

interface Frame {
  readonly lane: number;
  readonly indices: readonly number[];
  readonly body: Uint8Array;
}

async function compress({ kind }: LaneHeader, body: Uint8Array): Promise<Uint8Array> {
  const hasOnlyRuns = kind === "numbers" || kind === "flags";
  const options = { level: 1, strategy: hasOnlyRuns ? constants.Z_RLE : constants.Z_DEFAULT_STRATEGY };
  if (body.length <= SMALL_BYTES) return deflateRawSync(body, options);
  return kind === "keys" ? body : promisify(deflateRaw)(body, { ...options, chunkSize: FRAME_PAGE_BYTES });
}

async function encodeFrame(position: number, base: LaneBase, lane: Lane, indices: number[]): Promise<Uint8Array> {
  const codec = base.newCodec();
  const room = Buffer.allocUnsafe(Math.ceil(indices.length * lane.pageBytes * MAX_GROWTH));
  const length = indices.reduce((end, index) => codec.write(lane.pages[index], base.pages[index], room, end), 0);
  const plain = room.subarray(0, length);
  const compressed = await compress(base.header, plain);
  const isCompressed = compressed.length < length;
  const header = Buffer.alloc(FRAME_HEADER_BYTES + 4 * indices.length);
  header.writeUInt16LE(position, 0);
  header.writeUInt8(Number(isCompressed), 2);
  header.writeUInt32LE(indices.length, 3);
  for (const [at, index] of indices.entries()) header.writeUInt32LE(index, FRAME_HEADER_BYTES + 4 * at);
  return concatBytes([header, isCompressed ? compressed : plain]);
}

export async function* encodeDiff(image: StateImage, base?: StateImage): AsyncGenerator<Uint8Array> {
  const lanes = [...image.lanes].map(([name, lane]) => {
    const { pages: _pages, ...shape } = lane;
    return { lane, header: { name, ...shape, dropped: droppedFrom(base?.lanes.get(name), lane) } };
  });
  yield encodeContents({ fork: image.fork, lanes: lanes.map(({ header }) => header) });

  for (const [position, { lane, header }] of lanes.entries()) {
    const under = new LaneBase(header, base?.lanes.get(header.name));
    let changed: number[] = [];
    let compared = 0;
    for (const [index, page] of lane.pages.entries()) {
      if (page === under.pages[index]) continue;
      if (!isSamePage(page, under.pages[index])) changed.push(index);
      compared += lane.pageBytes;
      if (compared % BYTES_COMPARED_PER_TURN < lane.pageBytes) await nextTurn();
      if (changed.length * lane.pageBytes < FRAME_PAGE_BYTES) continue;
      yield await encodeFrame(position, under, lane, changed);
      changed = [];
    }
    if (changed.length > 0) yield await encodeFrame(position, under, lane, changed);
  }
}

async function decodeFrame(bytes: Uint8Array): Promise<Frame> {
  const frame = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const end = FRAME_HEADER_BYTES + 4 * frame.readUInt32LE(3);
  const indices: number[] = [];
  for (let at = FRAME_HEADER_BYTES; at < end; at += 4) indices.push(frame.readUInt32LE(at));
  let body = frame.subarray(end);
  if (frame[2] === 1) {
    const limit = { maxOutputLength: MAX_BODY_BYTES };
    body =
      indices.length === 1
        ? inflateRawSync(body, limit)
        : await promisify(inflateRaw)(body, { ...limit, chunkSize: FRAME_PAGE_BYTES + SMALL_BYTES });
  }
  return { lane: frame.readUInt16LE(0), indices, body };
}

/** A page that `like` or its neighbour already has takes no new memory. */
function applyFrame({ indices, body }: Frame, lane: LaneBase, like: readonly ArrayBuffer[]): void {
  const { pages, header } = lane;
  const codec = lane.newCodec();
  let page = new ArrayBuffer(header.pageBytes);
  let position = 0;
  for (const index of indices) {
    if (index >= pages.length) throw new StateDecodingError(`${header.name} has no page ${index}`);
    position = codec.read(page, pages[index], body, position);
    pages[index] = [like[index], pages[index - 1]].find((other) => isSamePage(page, other)) ?? page;
    if (pages[index] === page) page = new ArrayBuffer(header.pageBytes);
  }
  if (position !== body.length) throw new StateDecodingError(`a frame of ${header.name} has the wrong length`);
}

/** `base` is what `encodeDiff` was given. The result shares pages with it, and with `like` where they are equal. */
export async function applyDiff(
  frames: AsyncIterable<Uint8Array>,
  base?: StateImage,
  like?: StateImage,
): Promise<StateImage> {
  let contents: Contents | undefined;
  const lanes: LaneBase[] = [];
  const ahead: Promise<Frame>[] = [];
  const apply = (frame: Frame): void => {
    const lane = lanes.at(frame.lane);
    if (lane === undefined) throw new StateDecodingError(`it has no lane ${frame.lane}`);
    applyFrame(frame, lane, like?.lanes.get(lane.header.name)?.pages ?? []);
  };
  for await (const bytes of frames) {
    if (contents === undefined) {
      contents = decodeContents(bytes);
      for (const header of contents.lanes) lanes.push(new LaneBase(header, base?.lanes.get(header.name)));
      continue;
    }
    const frame = decodeFrame(bytes).catch((error) => {
      throw new StateDecodingError(`a frame is malformed: ${describeError(error)}`);
    });
    // It is awaited in its turn, unless an earlier frame has failed.
    frame.catch(() => undefined);
    ahead.push(frame);
    for (const oldest of ahead.splice(0, ahead.length - FRAMES_INFLATED_AHEAD)) apply(await oldest);
  }
  for (const frame of ahead) apply(await frame);
  if (contents === undefined) throw new StateDecodingError("it is empty");
  const named = lanes.map(({ header: { name, dropped: _dropped, ...shape }, pages }): [string, Lane] => [
    name,
    { ...shape, pages },
  ]);
  return { fork: contents.fork, lanes: new Map(named) };
}
