import { fromHex, type Hex } from "@cresset/crypto";
import { sealRecord } from "./checksum.ts";
import { encodeJson } from "./json.ts";
import type { Change } from "./key-value.ts";
import { metadataKey, rootKey, type SlotAndRoot, slotAndRootKey, slotKey } from "./keys.ts";
import type { StateEntry } from "./states/format.ts";

export const FORK_CHOICE_NAME = "fork-choice";
const NOTHING = new Uint8Array(0);

/** Changes that `ChainStore.commit` makes all at once or not at all. */
export class Batch {
  readonly changes: Change[] = [];

  /** The block is listed as unfinalized until `finalizeBlock` or `deleteBlock`. */
  putBlock(block: SlotAndRoot, bytes: Uint8Array): this {
    return this.put(rootKey("block", block.root), bytes).put(slotAndRootKey("unfinalized", block), NOTHING);
  }

  /** A Gloas payload envelope, under the root of its block. */
  putPayload(blockRoot: Hex, bytes: Uint8Array): this {
    return this.put(rootKey("payload", blockRoot), bytes);
  }

  deletePayload(blockRoot: Hex): this {
    return this.delete(rootKey("payload", blockRoot));
  }

  /** Makes a block canonical, and lists it as one that is still to be moved to the history files. */
  finalizeBlock(block: SlotAndRoot): this {
    this.delete(slotAndRootKey("unfinalized", block)).put(slotAndRootKey("unfiled", block), NOTHING);
    return this.putCanonical(block);
  }

  /** The reverse, for a chain that has to go on from an earlier state. */
  unfinalizeBlock(block: SlotAndRoot): this {
    this.delete(slotKey("canonical", block.slot)).delete(slotAndRootKey("unfiled", block));
    return this.put(slotAndRootKey("unfinalized", block), NOTHING);
  }

  putCanonical(block: SlotAndRoot): this {
    return this.put(slotKey("canonical", block.slot), fromHex(block.root, 32));
  }

  /** Drops a block and its payload from the database. What the history files hold of them stays. */
  deleteBlock(block: SlotAndRoot): this {
    this.delete(slotAndRootKey("unfinalized", block)).delete(slotAndRootKey("unfiled", block));
    return this.delete(rootKey("block", block.root)).deletePayload(block.root);
  }

  /** Takes what `StateFiles.write` gave. */
  putState(entry: StateEntry): this {
    return this.put(slotAndRootKey("diff", entry), encodeJson(entry));
  }

  putForkChoice(snapshot: Uint8Array): this {
    return this.putMetadata(FORK_CHOICE_NAME, snapshot);
  }

  /** A small record, such as the anchor, under a name that its owner chooses and keeps for good. */
  putMetadata(name: string, bytes: Uint8Array): this {
    return this.put(metadataKey(name), bytes);
  }

  putJson(name: string, value: unknown): this {
    return this.putMetadata(name, encodeJson(value));
  }

  deleteMetadata(name: string): this {
    return this.delete(metadataKey(name));
  }

  /** Where a block's sidecars lie. Only the sidecar store has such entries to give. */
  putSidecarEntry(block: SlotAndRoot, entry: Uint8Array): this {
    return this.put(rootKey("sidecar", block.root), entry).put(slotAndRootKey("sidecarSlot", block), NOTHING);
  }

  deleteSidecarEntry(block: SlotAndRoot): this {
    return this.delete(rootKey("sidecar", block.root)).delete(slotAndRootKey("sidecarSlot", block));
  }

  put(key: Uint8Array, value: Uint8Array): this {
    this.changes.push({ key, value: sealRecord(key, value) });
    return this;
  }

  delete(key: Uint8Array): this {
    this.changes.push({ key });
    return this;
  }
}
