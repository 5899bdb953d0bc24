import { basename, dirname } from "node:path";
import { decodeFrames, describeError, FileError, maxCompressedLength } from "@cresset/spec";
import { readExtent } from "../disk/disk.ts";
import { RealDisk } from "../disk/real-disk.ts";
import { HEADER_BYTES, readSlotIndex, TYPES } from "./e2store.ts";

/** Three times mainnet's state. */
const MAX_STATE_BYTES = 1024 * 1024 * 1024;
/** Ten times what peers may send. */
const MAX_MESSAGE_BYTES = 100 * 1024 * 1024;
/** A group has two for each slot at most, and room for as many of kinds that we do not know. */
const RECORDS_PER_SLOT = 4;

export class EraFileError extends FileError {}

/** Gives a record's SSZ. Throws `EraFileError`. */
type Reader = () => Promise<Uint8Array>;

/** One era of a file, whose layout has been checked. Its contents have not. */
export interface EraGroup {
  readonly path: string;
  /** Where it begins in its file. */
  readonly position: number;
  readonly era: number;
  readonly state: Reader;
  /** By ascending slot, as its index gives them. */
  readonly blocks: readonly { readonly slot: number; readonly read: Reader }[];
  readonly envelopes: readonly Reader[];
}

interface Place {
  readonly type: number;
  readonly position: number;
  readonly length: number;
}

class EraFile {
  private readonly disk: RealDisk;

  constructor(
    private readonly path: string,
    private readonly slotsPerEra: number,
  ) {
    this.disk = new RealDisk(dirname(path));
  }

  async *groups(from: number): AsyncGenerator<EraGroup> {
    const size = await this.disk.size(basename(this.path));
    if (!size) this.fail(size === 0 ? "it is empty" : "there is no such file");
    let records: Place[] = [];
    let start = from;
    for (let position = from; position < size; ) {
      const header = await this.bytes(position, HEADER_BYTES);
      const isVersion = header.equals(Buffer.from([0x65, 0x32, 0, 0, 0, 0, 0, 0]));
      if (position === from && !isVersion) this.fail("it does not begin as an era file does");
      const length = header.length === HEADER_BYTES ? header.readUIntLE(2, 6) : size;
      if (position + HEADER_BYTES + length > size) this.fail(`it is cut short in the record at byte ${position}`);
      if (isVersion && position > from) yield await this.group(start, records);
      if (isVersion) [start, records] = [position, []];
      else records.push({ type: header.readUInt16BE(0), position, length });
      if (records.length > RECORDS_PER_SLOT * this.slotsPerEra) this.fail("an era has more records than it can have");
      position += HEADER_BYTES + length;
    }
    yield await this.group(start, records);
  }

  private async group(start: number, records: readonly Place[]): Promise<EraGroup> {
    const { path, slotsPerEra } = this;
    const ofType = (type: number): Place[] => records.filter((record) => record.type === type);
    const [blocks, states] = [ofType(TYPES.block), ofType(TYPES.state)];
    const stateIndex = await this.index(records.at(-1), 1, "an era does not end with the index of its state");
    const era = stateIndex.firstSlot / slotsPerEra;
    if (!Number.isSafeInteger(era) || era < 0) this.fail(`slot ${stateIndex.firstSlot} ends no era of this network`);
    if (states.length !== 1 || states[0].position !== stateIndex.places[0]) {
      this.fail(`the index of era ${era} does not point to its one state`);
    }
    const lacksIndex = `era ${era} has no index of ${slotsPerEra} slots; it may be of another preset`;
    const { firstSlot, places } =
      era === 0 ? { firstSlot: -slotsPerEra, places: [] } : await this.index(records.at(-2), slotsPerEra, lacksIndex);
    const listed = places.flatMap((position, at) =>
      position === undefined ? [] : [{ slot: firstSlot + at, position }],
    );
    const isInOrder =
      firstSlot === (era - 1) * slotsPerEra &&
      listed.length === blocks.length &&
      blocks.every(({ position }, at) => position === listed[at].position && position < states[0].position);
    if (!isInOrder) this.fail(`the blocks of era ${era} are not where its index says`);
    return {
      path,
      position: start,
      era,
      state: this.reader(states[0], MAX_STATE_BYTES),
      blocks: listed.map(({ slot }, at) => ({ slot, read: this.reader(blocks[at], MAX_MESSAGE_BYTES) })),
      envelopes: ofType(TYPES.envelope).map((record) => this.reader(record, MAX_MESSAGE_BYTES)),
    };
  }

  private async index(
    record: Place | undefined,
    count: number,
    problem: string,
  ): Promise<NonNullable<ReturnType<typeof readSlotIndex>>> {
    if (record?.type !== TYPES.slotIndex || record.length !== 8 * (count + 2)) this.fail(problem);
    const data = await this.bytes(record.position + HEADER_BYTES, record.length);
    return readSlotIndex(data, count, record.position) ?? this.fail(problem);
  }

  private reader({ position, length }: Place, maxBytes: number): Reader {
    return async () => {
      try {
        if (length > maxCompressedLength(maxBytes)) throw new RangeError(`it is larger than ${maxBytes} bytes`);
        return decodeFrames(await this.bytes(position + HEADER_BYTES, length), maxBytes);
      } catch (error) {
        return this.fail(`the record at byte ${position} is damaged: ${describeError(error)}`);
      }
    };
  }

  private bytes(position: number, length: number): Promise<Buffer> {
    return readExtent(this.disk, basename(this.path), position, length);
  }

  private fail(problem: string): never {
    throw new EraFileError(this.path, problem);
  }
}

/** The eras of a file, in its order. Records of unknown types are passed over. Throws `EraFileError`. */
export function readEraFile(path: string, slotsPerEra: number, from = 0): AsyncGenerator<EraGroup> {
  return new EraFile(path, slotsPerEra).groups(from);
}
