// What a store of format 1 holds beyond format 2: finalized blocks that are not listed for moving, and plain states.

import { toHex } from "@cresset/crypto";
import { crc32c } from "@node-rs/crc32";
import { Batch } from "./batch.ts";
import { type Disk, readWhole } from "./disk/disk.ts";
import { decodeJson } from "./json.ts";
import { type SlotAndRoot, slotAndRootInKey, slotAndRootKey, slotInKey, slotRange } from "./keys.ts";
import { PLAIN_STATE_FILE } from "./layout.ts";
import type { Records } from "./records.ts";

const LISTED_NAME = "unfiled-listed";
const BLOCKS_PER_BATCH = 8192;

export interface PlainState extends SlotAndRoot {
  readonly name: string;
  readonly checksum: number;
}

export class FormatOne {
  constructor(
    private readonly disk: Disk,
    private readonly records: Records,
  ) {}

  /** The blocks stay readable, and the chain moves them to the files as it does those that it finalizes. */
  async listFinalizedBlocks(): Promise<void> {
    const { records } = this;
    if ((await records.metadata(LISTED_NAME)) !== undefined || (await this.states()).length === 0) return;
    const range = { ...slotRange("canonical"), limit: BLOCKS_PER_BATCH };
    for await (const entries of records.pages(range, "the index of finalized blocks")) {
      const batch = new Batch();
      for (const { key, value } of entries) batch.finalizeBlock({ slot: slotInKey(key), root: toHex(value) });
      await records.commit(batch);
    }
    await records.commit(new Batch().putMetadata(LISTED_NAME, new Uint8Array(0)));
    await records.witness();
  }

  /** Oldest first. */
  async states(): Promise<PlainState[]> {
    const entries = await this.records.readRange(slotRange("plainState"), "the list of states");
    return entries.map(({ key, value }) => ({ ...decodeJson<PlainState>(value), ...slotAndRootInKey(key) }));
  }

  /** As SSZ. Nothing if it is damaged. */
  async readState({ name, checksum }: PlainState): Promise<Uint8Array | undefined> {
    const bytes = await readWhole(this.disk, name);
    return bytes && crc32c(bytes) === checksum ? bytes : undefined;
  }

  /** Once it has been stored anew. */
  async dropState(state: PlainState): Promise<void> {
    await this.records.commit(new Batch().delete(slotAndRootKey("plainState", state)));
    await this.records.witness();
    const kept = (await this.states()).map(({ name }) => name);
    for (const name of await this.disk.list("")) {
      if (PLAIN_STATE_FILE.test(name) && !kept.includes(name)) await this.disk.remove(name);
    }
  }
}
