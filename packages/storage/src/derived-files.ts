import { SerialQueue } from "@cresset/spec";
import { sealRecord, unsealRecord } from "./checksum.ts";
import { type Disk, readWhole, replaceFile } from "./disk/disk.ts";
import { decodeJson, encodeJson } from "./json.ts";
import { FOLDERS } from "./layout.ts";

/** What saves time at a start, and can be made again or done without. One that is damaged counts as missing. */
export class DerivedFiles {
  private readonly turns = new SerialQueue();

  constructor(
    private readonly disk: Disk,
    private readonly onDamage: (path: string) => Promise<void>,
  ) {}

  read(name: string): Promise<Uint8Array | undefined> {
    return this.turns.run(async () => {
      const sealed = await readWhole(this.disk, pathOf(name));
      const bytes = sealed && unsealRecord(Buffer.from(name), sealed);
      if (sealed !== undefined && bytes === undefined) await this.onDamage(pathOf(name));
      return bytes;
    });
  }

  async write(name: string, bytes: Uint8Array): Promise<void> {
    await this.turns.run(() => replaceFile(this.disk, pathOf(name), [sealRecord(Buffer.from(name), bytes)]));
  }

  async readJson<Value>(name: string): Promise<Value | undefined> {
    const bytes = await this.read(name);
    return bytes && decodeJson<Value>(bytes);
  }

  writeJson(name: string, value: unknown): Promise<void> {
    return this.write(name, encodeJson(value));
  }

  remove(name: string): Promise<void> {
    return this.turns.run(() => this.disk.remove(pathOf(name)));
  }

  list(): Promise<string[]> {
    return this.turns.run(() => this.disk.list(FOLDERS.derived));
  }

  idle(): Promise<void> {
    return this.turns.idle();
  }
}

function pathOf(name: string): string {
  return `${FOLDERS.derived}/${name}`;
}
