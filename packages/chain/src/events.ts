import type { Hex } from "@cresset/crypto";
import type { BlockNode, Checkpoint, NodeRef } from "@cresset/fork-choice";
import { type Cancel, describeError, type SignedBlock, type SignedEnvelope } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { Sidecar } from "@cresset/state-transition";
import type { Logger } from "pino";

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
  /** After the head has been updated for it. `state` is its shared post-state. */
  block: Import & { readonly block: SignedBlock; readonly state: BeaconState };
  /** `root` is that of the payload's block. */
  payload: Import & { readonly envelope: SignedEnvelope };
  /** A column or blob sidecar that gossip's rules accept, or that this node publishes. `root` is its block's. */
  sidecar: { readonly root: Hex; readonly slot: number; readonly index: number; readonly sidecar: Sidecar };
  /** The head's block, its payload status or whether it is optimistic has changed. */
  head: { readonly head: ChainHead; readonly previous: ChainHead };
  /** The new head does not descend from the old. `depth` is the old head's distance in slots from the fork. */
  reorg: { readonly head: ChainHead; readonly previous: ChainHead; readonly depth: number };
  finalized: { readonly checkpoint: Checkpoint; readonly block: BlockNode };
  /** The columns that we keep, those that we advertise, or the slots for which they are held, may have changed. */
  custody: { readonly advertisedCount: number };
  /** Something waits for this block, its payload or its sidecars. `origin` is what its sender gave. */
  missing: { readonly kind: "block" | "payload" | "data"; readonly root: Hex; readonly origin?: string };
}

type Listeners = { [Name in keyof ChainEventMap]: Set<(event: ChainEventMap[Name]) => void> };

/** Listeners run within the writer's turn, so they must be quick. One that throws harms nothing else. */
export class ChainEvents {
  private readonly listeners: Listeners = {
    block: new Set(),
    payload: new Set(),
    sidecar: new Set(),
    head: new Set(),
    reorg: new Set(),
    finalized: new Set(),
    custody: new Set(),
    missing: new Set(),
  };

  constructor(private readonly log: Logger) {}

  on<Name extends keyof ChainEventMap>(name: Name, listener: (event: ChainEventMap[Name]) => void): Cancel {
    this.listeners[name].add(listener);
    return () => this.listeners[name].delete(listener);
  }

  emit<Name extends keyof ChainEventMap>(name: Name, event: ChainEventMap[Name]): void {
    for (const listener of [...this.listeners[name]]) {
      try {
        listener(event);
      } catch (error) {
        this.log.error({ event: name, error: describeError(error) }, "A listener to the chain failed");
      }
    }
  }
}
