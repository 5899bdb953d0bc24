// A medium whose power can be cut at any write, and whose disk can fill up.
import { MemoryDisk } from "../src/disk/memory-disk.ts";
import { MemoryKeyValueStore } from "../src/key-value.ts";
import { MemoryMedium } from "../src/medium.ts";

export function seeded(seed) {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

const folderOf = (path) => path.slice(0, path.lastIndexOf("/") + 1);

/** Knows what has been synced: of each file how many bytes, and of each folder which names. */
class ForgetfulDisk extends MemoryDisk {
  named = new Map();
  lastingNames = new Map();

  constructor(beforeWrite) {
    super();
    this.beforeWrite = beforeWrite;
  }

  async append(path, bytes) {
    this.beforeWrite(`append ${path}`, true);
    const appended = super.append(path, bytes);
    const file = this.named.get(path) ?? { synced: 0 };
    this.named.set(path, Object.assign(file, { bytes: this.files.get(path) }));
    return appended;
  }

  async sync(path) {
    this.beforeWrite(`sync ${path}`);
    const file = this.named.get(path);
    file.synced = file.bytes.length;
  }

  async syncName(path) {
    this.beforeWrite(`name ${path}`);
    for (const each of [...this.named.keys(), ...this.lastingNames.keys()]) {
      if (folderOf(each) !== folderOf(path)) continue;
      if (this.named.has(each)) this.lastingNames.set(each, this.named.get(each));
      else this.lastingNames.delete(each);
    }
  }

  async rename(from, to) {
    this.beforeWrite(`rename ${from}`);
    if (!this.named.has(from)) throw new Error(`ENOENT: ${from}`);
    this.named.set(to, this.named.get(from));
    this.named.delete(from);
    return super.rename(from, to);
  }

  async remove(path) {
    if (this.named.has(path)) this.beforeWrite(`remove ${path}`);
    this.named.delete(path);
    return super.remove(path);
  }

  /** Each unsynced name is old or new, and unsynced bytes are kept, cut off or overwritten with zeros. */
  afterPowerCut(random) {
    const disk = new MemoryDisk();
    for (const path of new Set([...this.named.keys(), ...this.lastingNames.keys()])) {
      const file = (random(2) === 0 ? this.lastingNames : this.named).get(path);
      if (file === undefined) continue;
      const { bytes, synced } = file;
      const within = () => synced + random(bytes.length - synced + 1);
      const fates = [
        () => bytes,
        () => bytes.slice(0, synced),
        () => bytes.slice(0, within()),
        () => bytes.slice().fill(0, within(), within()),
      ];
      disk.files.set(path, synced === bytes.length ? bytes : fates[random(fates.length)]());
    }
    return disk;
  }
}

export class FailingMedium extends MemoryMedium {
  isFull = false;
  /** Is called before each write, with a word on what it is. */
  onWrite = (_point) => {};

  constructor() {
    const beforeWrite = (point, needsRoom) => {
      if (needsRoom && this.isFull) throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
      this.onWrite(point);
    };
    super(new ForgetfulDisk(beforeWrite));
    const write = this.records.write.bind(this.records);
    this.records.write = async (changes) => {
      beforeWrite("commit", true);
      return write(changes);
    };
  }

  /** What a restart would find if the power went now. A commit is synced, so it is there whole or not at all. */
  afterPowerCut(random) {
    const records = new MemoryKeyValueStore();
    for (const [key, value] of this.records.values) records.values.set(key, value);
    return new MemoryMedium(this.disk.afterPowerCut(random), records);
  }
}

/** Changes one byte of a file on a disk in memory, or cuts off its end. */
export function damageFile(disk, path, how, share = 0.5) {
  const bytes = disk.files.get(path);
  const position = Math.floor(bytes.length * share);
  disk.files.set(path, how === "cut" ? bytes.slice(0, position) : bytes.with(position, bytes[position] ^ 0x10));
}

export const filesIn = (disk, folder) => [...disk.files.keys()].filter((path) => path.startsWith(folder)).sort();
