import { concatBytes } from "@cresset/crypto";
import type { Disk, Extent, Space } from "./disk.ts";

const CAPACITY = 2 ** 40;

/** For a chain that needs no disk. A file's bytes are replaced, never changed. */
export class MemoryDisk implements Disk {
  readonly files = new Map<string, Uint8Array>();

  async append(path: string, bytes: Uint8Array): Promise<number> {
    const before = this.files.get(path) ?? new Uint8Array(0);
    this.files.set(path, concatBytes([before, bytes]));
    return before.length;
  }

  async sync(_path: string): Promise<void> {}

  async syncName(_path: string): Promise<void> {}

  async read(path: string, extents: readonly Extent[]): Promise<Uint8Array[] | undefined> {
    const file = this.files.get(path);
    return file && extents.map(({ offset, length }) => file.slice(offset, offset + length));
  }

  async size(path: string): Promise<number | undefined> {
    const found = this.under(path);
    return found.length === 0 ? undefined : found.reduce((total, [, bytes]) => total + bytes.length, 0);
  }

  async rename(from: string, to: string): Promise<void> {
    for (const [path, bytes] of this.under(from)) {
      this.files.delete(path);
      this.files.set(to + path.slice(from.length), bytes);
    }
  }

  async remove(path: string): Promise<void> {
    for (const [each] of this.under(path)) this.files.delete(each);
  }

  async list(folder: string): Promise<string[]> {
    const depth = folder === "" ? 0 : folder.split("/").length;
    return [...new Set(this.under(folder).flatMap(([path]) => path.split("/").at(depth) ?? []))].sort();
  }

  async space(): Promise<Space> {
    return { free: CAPACITY - ((await this.size("")) ?? 0), total: CAPACITY };
  }

  private under(path: string): [string, Uint8Array][] {
    return [...this.files].filter(([each]) => path === "" || each === path || each.startsWith(`${path}/`));
  }
}
