import type { Hex } from "@cresset/crypto";
import type { BlockNode, Checkpoint, NodeRef } from "@cresset/fork-choice";
import type { SignedBlock, SignedEnvelope, Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { Sidecar } from "@cresset/state-transition";
import type { Emitter } from "./emitter.ts";

export type Source = "gossip" | "sync" | "api";

export interface ChainHead extends NodeRef {
  readonly slot: number;
  readonly node: BlockNode;
  /** The block's post-state, or for an anchor the state that it came with. Shared: clone it before any change. */
  readonly state: BeaconState;
  /** The engine has not found this chain's latest payload valid, so validators must not sign for it. */
  readonly optimistic: boolean;
}

interface Import {
  readonly root: Hex;
  readonly slot: number;
  readonly source: Source;
  readonly optimistic: boolean;
}

export interface ChainEventMap {
  /** A block from gossip or the API has passed its source's rules, and its import is still to come. */
  checkedBlock: { readonly root: Hex; readonly slot: number; readonly proposer: number };
  /** The same for a payload. */
  checkedPayload: { readonly envelope: SignedEnvelope };
  /** A block's header. It is not known to be signed if gossip has ignored it as a second block of its slot. */
  header: { readonly root: Hex; readonly header: Value<"SignedBeaconBlockHeader">; readonly isSigned: boolean };
  /** The engine was asked about a payload, and has answered or failed to. */
  engineCall: { readonly slot: number; readonly blockHash: Hex; readonly ms: number; readonly isAnswered: boolean };
  /**
   * After the head has been updated for it. `state` is its shared post-state. At `readyAt`, in milliseconds into its
   * slot, it had come with all that it needs.
   */
  block: Import & { readonly block: SignedBlock; readonly state: BeaconState; readonly readyAt: number };
  /** `root` is that of the payload's block. */
  payload: Import & { readonly envelope: SignedEnvelope };
  /** A column or blob sidecar that gossip's rules accept, or that this node publishes. `root` is its block's. */
  sidecar: { readonly root: Hex; readonly slot: number; readonly index: number; readonly sidecar: Sidecar };
  /** The head's block, its payload status or whether it is optimistic has changed. */
  head: { readonly head: ChainHead; readonly previous: ChainHead };
  /** The new head does not descend from the old. `depth` is the old head's distance in slots from the fork. */
  reorg: { readonly head: ChainHead; readonly previous: ChainHead; readonly depth: number };
  finalized: { readonly checkpoint: Checkpoint; readonly block: BlockNode };
  /** Fast confirmation has run, whether or not it found a later block. */
  confirmed: { readonly root: Hex; readonly slot: number; readonly currentSlot: number };
  /** Light-client data has been brought up to a new head, whose latest sync aggregate is of this slot. */
  signedHead: { readonly signatureSlot: number };
  /** Light clients have a new finalized header, or a supermajority for it. */
  finalityUpdate: Value<"LightClientFinalityUpdate">;
  optimisticUpdate: Value<"LightClientOptimisticUpdate">;
  /** The columns that we keep, those that we advertise, or the slots for which they are held, may have changed. */
  custody: { readonly advertisedCount: number };
  /** Something waits for this block, its payload or its sidecars. `origin` is what its sender gave. */
  missing: { readonly kind: "block" | "payload" | "data"; readonly root: Hex; readonly origin?: string };
}

export type ChainEvents = Emitter<ChainEventMap>;
