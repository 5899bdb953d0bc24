import { type Disk, readExtent } from "../disk/disk.ts";

const SEARCH_BYTES = 1024 * 1024;

/** A kind of append-only file, whose records each begin with a mark. */
export interface RecordFormat<Header> {
  readonly mark: Buffer;
  readonly headerBytes: number;
  /** Nothing if these bytes cannot be a header. `length` counts what follows it. */
  readHeader(bytes: Buffer): (Header & { readonly length: number }) | undefined;
  isWhole(record: Buffer): boolean;
}

async function findMark(disk: Disk, path: string, mark: Buffer, from: number, size: number): Promise<number> {
  for (let offset = from; offset < size; offset += SEARCH_BYTES) {
    const found = (await readExtent(disk, path, offset, SEARCH_BYTES + mark.length)).indexOf(mark);
    if (found !== -1) return offset + found;
  }
  return size;
}

/** Goes from header to header. A record's contents are read only where no other follows it, as after a tear. */
export async function* scanRecords<Header>(
  disk: Disk,
  path: string,
  format: RecordFormat<Header>,
): AsyncGenerator<Header & { readonly length: number; readonly offset: number }> {
  const { mark, headerBytes } = format;
  const size = (await disk.size(path)) ?? 0;
  const headerAt = async (offset: number): Promise<ReturnType<typeof format.readHeader>> => {
    const bytes = await readExtent(disk, path, offset, headerBytes);
    return bytes.length === headerBytes && mark.equals(bytes.subarray(0, mark.length))
      ? format.readHeader(bytes)
      : undefined;
  };
  for (let offset = 0, header = await headerAt(0); offset < size; ) {
    const end = header === undefined ? Number.POSITIVE_INFINITY : offset + headerBytes + header.length;
    const next = end < size ? await headerAt(end) : undefined;
    const isWhole =
      next !== undefined || (end <= size && format.isWhole(await readExtent(disk, path, offset, end - offset)));
    if (header !== undefined && isWhole) {
      yield { ...header, offset };
      [offset, header] = [end, next];
    } else {
      offset = await findMark(disk, path, mark, offset + 1, size);
      header = await headerAt(offset);
    }
  }
}
