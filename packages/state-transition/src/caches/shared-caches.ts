import { KeyTable } from "@cresset/crypto";
import { CacheCounter } from "@cresset/spec";
import { type BeaconState, Memo } from "@cresset/state";
import type { Shuffling } from "../committees/shuffling.ts";
import { DepositSignatures } from "./deposit-signatures.ts";
import { PubkeyIndex } from "./pubkey-index.ts";

/** Three epochs on each of two branches, and two to spare. At mainnet's size each takes 8 MB. */
const MAX_SHARED_SHUFFLINGS = 8;

/** What all the states of one chain have in common, whichever branch they are on. */
export class SharedCaches {
  readonly pubkeyIndex = new PubkeyIndex();
  readonly depositSignatures = new DepositSignatures();
  readonly counters = {
    shufflings: new CacheCounter("shufflings"),
    /** Proposers are kept on the state that decided them, and its successors inherit them. */
    proposers: new CacheCounter("proposers"),
    depositSignatures: this.depositSignatures.counter,
  };
  /** Orders from an earlier run, by the key of their shuffling. Each is dropped when it is used. */
  readonly savedOrders = new Map<string, Uint32Array>();
  private readonly shufflings = new Map<string, Shuffling>();

  constructor(readonly keyTable: KeyTable = new KeyTable()) {}

  /** The least recently used is dropped; states that hold it keep it. */
  shuffling(key: string, create: () => Shuffling): Shuffling {
    this.counters.shufflings.count(this.shufflings.has(key));
    const shuffling = this.shufflings.get(key) ?? create();
    const saved = this.savedOrders.get(key);
    if (saved !== undefined) shuffling.adopt(saved);
    this.savedOrders.delete(key);
    this.shufflings.delete(key);
    this.shufflings.set(key, shuffling);
    if (this.shufflings.size > MAX_SHARED_SHUFFLINGS) this.shufflings.delete([...this.shufflings.keys()][0]);
    return shuffling;
  }

  /** With their keys. */
  get recentShufflings(): [string, Shuffling][] {
    return [...this.shufflings];
  }
}

const cachesMemo = new Memo<SharedCaches>();
/** How many of this state's validators the key index has seen. */
const registeredMemo = new Memo<number>();

/** Joins a freshly decoded state to a chain's caches. Its clones and successors inherit them. */
export function attachCaches(state: BeaconState, caches: SharedCaches): void {
  if (cachesMemo.get(state) === caches) return;
  cachesMemo.set(state, caches);
  registeredMemo.clear(state);
}

/** A state that was never attached gets caches of its own. */
export function cachesOf(state: BeaconState): SharedCaches {
  return cachesMemo.get(state) ?? cachesMemo.set(state, new SharedCaches());
}

/** The key index, brought up to date with the state's registry. */
export function indexedPubkeys(state: BeaconState): PubkeyIndex {
  const { pubkeyIndex } = cachesOf(state);
  const registered = registeredMemo.get(state) ?? 0;
  if (registered < state.validators.length) {
    pubkeyIndex.register(state.validators, registered);
    registeredMemo.set(state, state.validators.length);
  }
  return pubkeyIndex;
}

export function findValidator(state: BeaconState, pubkey: Uint8Array): number | undefined {
  return indexedPubkeys(state).find(state.validators, pubkey);
}

/** Puts these validators' keys, still compressed, where the verifying threads can read them. */
export function storeKeys(state: BeaconState, indices: Uint32Array): void {
  const { keyTable } = cachesOf(state);
  indexedPubkeys(state);
  for (const index of keyTable.missing(indices)) keyTable.store(index, state.validators.pubkey(index));
}
