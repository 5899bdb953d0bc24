// Light-client data on disk. docs/storage.md has the formats.
import { concatBytes, type Hex, toHex } from "@cresset/crypto";
import { FORK_NAMES, type Spec, type Value } from "@cresset/spec";
import { syncPeriodOfSlot } from "@cresset/state-transition";
import { Batch, type ChainStore, type SlotAndRoot } from "@cresset/storage";
import type { BlockProofs } from "./proofs.ts";

type Update = Value<"LightClientUpdate">;

const NODE_BYTES = 32;

export class LightClientRecords {
  private storedCommittee: Hex | undefined;

  constructor(
    private readonly spec: Spec,
    private readonly store: ChainStore,
  ) {}

  async update(period: number): Promise<Update | undefined> {
    const bytes = await this.store.metadata(`light-client-update/${period}`);
    return bytes && this.spec.typeOf(FORK_NAMES[bytes[0]], "LightClientUpdate").deserialize(bytes.subarray(1));
  }

  /** A period without an update loses the one that it had. */
  putUpdates(updates: ReadonlyMap<number, Update | undefined>): Promise<void> {
    const batch = new Batch();
    for (const [period, update] of updates) {
      const name = `light-client-update/${period}`;
      if (update === undefined) {
        batch.deleteMetadata(name);
        continue;
      }
      const fork = this.spec.forkAtSlot(update.attestedHeader.beacon.slot);
      const bytes = this.spec.typeOf(fork, "LightClientUpdate").serialize(update);
      batch.putMetadata(name, concatBytes([Uint8Array.of(FORK_NAMES.indexOf(fork)), bytes]));
    }
    return this.store.commit(batch);
  }

  async committeeOf(root: Hex): Promise<Omit<Value<"LightClientBootstrap">, "header"> | undefined> {
    const proof = await this.store.metadata(`light-client-bootstrap/${root}`);
    if (proof === undefined) return undefined;
    const [leaf, ...currentSyncCommitteeBranch] = Array.from({ length: proof.length / NODE_BYTES }, (_, at) =>
      proof.subarray(at * NODE_BYTES, (at + 1) * NODE_BYTES),
    );
    const bytes = await this.store.metadata(`light-client-committee/${toHex(leaf)}`);
    const currentSyncCommittee = bytes && this.spec.types.altair.SyncCommittee.deserialize(bytes);
    return currentSyncCommittee && { currentSyncCommittee, currentSyncCommitteeBranch };
  }

  /** Drops what belongs to these oldest blocks, and to the periods that end with them, before `endSlot`. */
  async dropInto(batch: Batch, blocks: readonly SlotAndRoot[], endSlot: number): Promise<void> {
    const { spec } = this;
    for (const { root } of blocks) batch.deleteMetadata(`light-client-bootstrap/${root}`);
    const first = Math.max(1, syncPeriodOfSlot(spec, blocks[0].slot));
    // A period's committee is named by the update before it, and bootstraps of the next may still have the same.
    for (let period = first; period < syncPeriodOfSlot(spec, endSlot); period++) {
      const [gone, next] = [await this.update(period - 1), await this.update(period)];
      const [root, nextRoot] = [gone, next].map(
        (update) => update && toHex(spec.types.altair.SyncCommittee.hashTreeRoot(update.nextSyncCommittee)),
      );
      if (root !== undefined && root !== nextRoot) batch.deleteMetadata(`light-client-committee/${root}`);
      batch.deleteMetadata(`light-client-update/${period - 1}`);
    }
  }

  async putCommitteeOf({ root, current: { leaf, branch }, currentCommittee }: BlockProofs): Promise<void> {
    const batch = new Batch().putMetadata(`light-client-bootstrap/${root}`, concatBytes([leaf, ...branch]));
    const committeeRoot = toHex(leaf);
    if (committeeRoot !== this.storedCommittee) {
      const bytes = this.spec.types.altair.SyncCommittee.serialize(currentCommittee);
      batch.putMetadata(`light-client-committee/${committeeRoot}`, bytes);
    }
    await this.store.commit(batch);
    this.storedCommittee = committeeRoot;
  }
}
