// The decompressed keys on disk. A file is for 16,384 validators: how many of them there were, the CRC-32C of their
// compressed keys, a bit for each, and the y coordinates of those whose bit is set.
import { setImmediate as nextTurn } from "node:timers/promises";
import { type BeaconState, PAGE_ELEMENTS, PUBKEY_WORDS } from "@cresset/state";
import { cachesOf, indexedPubkeys } from "@cresset/state-transition";
import type { ChainStore } from "@cresset/storage";
import { crc32c } from "@node-rs/crc32";

/** About 4 ms of the main thread. */
const KEYS_PER_FILE = 16_384;
const HALF_BYTES = 48;
const BITS_OFFSET = 8;
const HALVES_OFFSET = BITS_OFFSET + KEYS_PER_FILE / 8;

function nameOf(first: number): string {
  return `keys-${first}`;
}

/** Ties a file to the keys that it was made from, so that one of another chain or branch is never used. */
function checksumOfKeys({ validators }: BeaconState, first: number, count: number): number {
  let checksum = 0;
  for (let done = 0; done < count; done += PAGE_ELEMENTS) {
    const { buffer } = validators.pubkeyPage((first + done) / PAGE_ELEMENTS);
    checksum = crc32c(new Uint8Array(buffer, 0, Math.min(PAGE_ELEMENTS, count - done) * PUBKEY_WORDS * 4), checksum);
  }
  return checksum;
}

export class SavedKeys {
  /** How many keys each file holds, by its first index. */
  private readonly saved = new Map<number, number>();

  constructor(
    private readonly store: ChainStore,
    private readonly stop: AbortSignal,
  ) {}

  /** Gives how many keys were restored. */
  async restore(state: BeaconState): Promise<number> {
    const { validators } = state;
    const { keyTable } = cachesOf(state);
    const { contested } = indexedPubkeys(state);
    for (let first = 0; first < validators.length && !this.stop.aborted; first += KEYS_PER_FILE) {
      const bytes = await this.store.derived.read(nameOf(first));
      if (bytes === undefined) continue;
      const header = new DataView(bytes.buffer, bytes.byteOffset);
      const count = header.getUint32(0, true);
      if (first + count > validators.length || header.getUint32(4, true) !== checksumOfKeys(state, first, count))
        continue;
      let position = HALVES_OFFSET;
      for (let offset = 0; offset < count; offset++) {
        if ((bytes[BITS_OFFSET + (offset >> 3)] & (1 << (offset & 7))) === 0) continue;
        const [index, half] = [first + offset, bytes.subarray(position, position + HALF_BYTES)];
        if (!contested.has(index)) keyTable.restore(index, validators.pubkey(index), half);
        position += HALF_BYTES;
      }
      this.saved.set(first, (position - HALVES_OFFSET) / HALF_BYTES);
    }
    return [...this.saved.values()].reduce((total, count) => total + count, 0);
  }

  /** Writes the files that have gained keys, or are gone. */
  async save(state: BeaconState): Promise<void> {
    const { keyTable } = cachesOf(state);
    const { contested } = indexedPubkeys(state);
    const names = await this.store.derived.list();
    const bytes = Buffer.alloc(HALVES_OFFSET + KEYS_PER_FILE * HALF_BYTES);
    for (let first = 0; first < state.validators.length && !this.stop.aborted; first += KEYS_PER_FILE) {
      await nextTurn();
      const count = Math.min(KEYS_PER_FILE, state.validators.length - first);
      bytes.fill(0, 0, HALVES_OFFSET);
      let held = 0;
      for (let offset = 0; offset < count; offset++) {
        const half = keyTable.secondHalf(first + offset);
        if (half === undefined || contested.has(first + offset)) continue;
        bytes[BITS_OFFSET + (offset >> 3)] |= 1 << (offset & 7);
        bytes.set(half, HALVES_OFFSET + HALF_BYTES * held++);
      }
      if (held === 0 || (held === this.saved.get(first) && names.includes(nameOf(first)))) continue;
      bytes.writeUInt32LE(count, 0);
      bytes.writeUInt32LE(checksumOfKeys(state, first, count), 4);
      await this.store.derived.write(nameOf(first), bytes.subarray(0, HALVES_OFFSET + HALF_BYTES * held));
      this.saved.set(first, held);
    }
  }
}
