import { fromHex, type Hex } from "@cresset/crypto";
import { sealRecord } from "./checksum.ts";
import type { Change } from "./key-value.ts";
import { metadataKey, rootKey, type SlotAndRoot, slotAndRootKey, slotKey } from "./keys.ts";
import { encodeStatePointer, type StateFile } from "./state-files.ts";

export const FORK_CHOICE_NAME = "fork-choice";

/** Changes that `ChainStore.commit` makes all at once or not at all. */
export class Batch {
  readonly changes: Change[] = [];
  /** The states that are put, with their file, and those that are deleted, without one. */
  readonly stateChanges: { readonly id: SlotAndRoot; readonly file?: StateFile }[] = [];

  /** The block is listed as unfinalized until `finalizeBlock` or `deleteBlock`. */
  putBlock(block: SlotAndRoot, bytes: Uint8Array): this {
    return this.put(rootKey("block", block.root), bytes).put(slotAndRootKey("unfinalized", block), new Uint8Array(0));
  }

  /** A Gloas payload envelope, under the root of its block. */
  putPayload(blockRoot: Hex, bytes: Uint8Array): this {
    return this.put(rootKey("payload", blockRoot), bytes);
  }

  deletePayload(blockRoot: Hex): this {
    return this.delete(rootKey("payload", blockRoot));
  }

  /** Moves a block from the unfinalized list into the canonical history. */
  finalizeBlock(block: SlotAndRoot): this {
    this.delete(slotAndRootKey("unfinalized", block));
    return this.put(slotKey("canonical", block.slot), fromHex(block.root, 32));
  }

  /** A block that goes straight into the canonical history. */
  putFinalizedBlock(block: SlotAndRoot, bytes: Uint8Array): this {
    return this.put(rootKey("block", block.root), bytes).finalizeBlock(block);
  }

  /** Takes a slot out of the canonical history. Its block stays until `deleteBlock`. */
  deleteFinalizedSlot(slot: number): this {
    return this.delete(slotKey("canonical", slot));
  }

  /** Drops a block, and its payload. */
  deleteBlock(block: SlotAndRoot): this {
    this.delete(slotAndRootKey("unfinalized", block));
    return this.delete(rootKey("block", block.root)).deletePayload(block.root);
  }

  /** Takes what `ChainStore.writeState` gave, and replaces any state of the same slot and root. */
  putState(file: StateFile): this {
    this.stateChanges.push({ id: file, file });
    return this.put(slotAndRootKey("state", file), encodeStatePointer(file));
  }

  deleteState(id: SlotAndRoot): this {
    this.stateChanges.push({ id });
    return this.delete(slotAndRootKey("state", id));
  }

  putForkChoice(snapshot: Uint8Array): this {
    return this.putMetadata(FORK_CHOICE_NAME, snapshot);
  }

  /** A small record, such as the anchor, under a name that its owner chooses and keeps for good. */
  putMetadata(name: string, bytes: Uint8Array): this {
    return this.put(metadataKey(name), bytes);
  }

  deleteMetadata(name: string): this {
    return this.delete(metadataKey(name));
  }

  /** Where a block's sidecars lie. Only the sidecar store has such entries to give. */
  putSidecarEntry(block: SlotAndRoot, entry: Uint8Array): this {
    return this.put(rootKey("sidecar", block.root), entry).put(slotAndRootKey("sidecarSlot", block), new Uint8Array(0));
  }

  deleteSidecarEntry(block: SlotAndRoot): this {
    return this.delete(rootKey("sidecar", block.root)).delete(slotAndRootKey("sidecarSlot", block));
  }

  private put(key: Uint8Array, value: Uint8Array): this {
    this.changes.push({ key, value: sealRecord(key, value) });
    return this;
  }

  private delete(key: Uint8Array): this {
    this.changes.push({ key });
    return this;
  }
}
