// A file for each recent shuffling: its key, padded with spaces, and then its order.
import { sha256, toHex } from "@cresset/crypto";
import type { StoreContext } from "./stored-states.ts";

const FILE_NAME = /^shuffling-(\d+)-/;
const KEY_BYTES = 256;
/** A start needs those of the previous, the current and the next epoch. */
const EPOCHS_KEPT = 3;

function epochInName(name: string): number | undefined {
  const match = FILE_NAME.exec(name);
  return match === null ? undefined : Number(match[1]);
}

export async function loadShufflings({ store, caches }: StoreContext): Promise<void> {
  for (const name of (await store.derived.list()).filter((each) => FILE_NAME.test(each))) {
    const bytes = await store.derived.read(name);
    if (bytes === undefined) continue;
    const key = Buffer.from(bytes.subarray(0, KEY_BYTES)).toString().trimEnd();
    caches.savedOrders.set(key, new Uint32Array(new Uint8Array(bytes.subarray(KEY_BYTES)).buffer));
  }
}

/** Writes those around `epoch` that are new, and removes older ones. */
export async function saveShufflings({ store, caches }: StoreContext, epoch: number): Promise<void> {
  const isWanted = (each: number): boolean => each > epoch + 1 - EPOCHS_KEPT;
  const names = await store.derived.list();
  for (const [key, shuffling] of caches.recentShufflings) {
    const name = `shuffling-${shuffling.epoch}-${toHex(sha256(Buffer.from(key))).slice(2, 18)}`;
    if (!shuffling.isShuffled || !isWanted(shuffling.epoch) || names.includes(name)) continue;
    const { buffer, byteOffset, byteLength } = shuffling.shuffled;
    const order = new Uint8Array(buffer, byteOffset, byteLength);
    await store.derived.write(name, Buffer.concat([Buffer.from(key.padEnd(KEY_BYTES)), order]));
  }
  for (const name of names) if (!isWanted(epochInName(name) ?? epoch)) await store.derived.remove(name);
  for (const key of caches.savedOrders.keys()) if (!isWanted(Number.parseInt(key, 10))) caches.savedOrders.delete(key);
}
