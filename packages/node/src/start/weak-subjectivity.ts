import { type Chain, StateUnavailable, StoredStates } from "@cresset/chain";
import { type Hex, toHex } from "@cresset/crypto";
import { type Cancel, type Clock, GENESIS_SLOT, narrow, SlotClock, type Spec } from "@cresset/spec";
import { type BeaconState, decodeState } from "@cresset/state";
import { latestBlockRoot, rulesOf, SharedCaches } from "@cresset/state-transition";
import { Batch, type ChainStore } from "@cresset/storage";
import { StartError } from "./start-error.ts";

const CHECKED_RECORD = "trusted-checkpoint";

export interface TrustedCheckpoint {
  readonly root: Hex;
  readonly epoch: number;
}

export interface TrustOptions {
  readonly allowInsecureGenesisSync?: boolean;
  readonly ignoreWsCheck?: boolean;
  /** `--wss-checkpoint`: the chain must pass through it. */
  readonly trustedCheckpoint?: TrustedCheckpoint;
}

/** Past the period, validators that have since left could lead the node onto a chain of their own at no cost. */
export function checkWithinPeriod(
  state: BeaconState,
  start: "anchor" | "database",
  clock: Clock,
  options: TrustOptions,
): void {
  const isGenesis = start === "anchor" && state.slot === GENESIS_SLOT;
  if (isGenesis ? options.allowInsecureGenesisSync : options.ignoreWsCheck) return;
  const age = new SlotClock(state.spec, narrow(state.genesisTime), clock).currentEpoch - state.epoch;
  const period = rulesOf(state).weakSubjectivityPeriod(state);
  if (age <= period) return;

  const subject = start === "database" ? "The database's head" : isGenesis ? "Genesis" : "The checkpoint";
  const advice =
    start === "database"
      ? "Give a recent checkpoint with --checkpoint-sync-url or --checkpoint-state, which keeps the history"
      : "Start from a recent checkpoint";
  const flag = isGenesis ? "--allow-insecure-genesis-sync" : "--ignore-ws-check";
  throw new StartError(
    `${subject} is ${age} epochs old, past the weak subjectivity period of ${period}, so peers could lead the node ` +
      `onto a false chain. ${advice}, or accept the risk with ${flag}`,
  );
}

/** Whether a stored chain has fallen out of the period. Only one that is old enough to be in doubt loads a state. */
export async function isStale(spec: Spec, store: ChainStore, genesisTime: number, clock: Clock): Promise<boolean> {
  const newest = (await store.unfinalizedBlocks()).at(-1) ?? (await store.latestCanonicalBlock(Infinity));
  const [id] = await store.states.between(0, Infinity, 1, true);
  const plain = (await store.formatOne.states()).at(-1);
  const slot = Math.max(...[newest, id, plain].map((each) => each?.slot ?? 0));
  const age = new SlotClock(spec, genesisTime, clock).currentEpoch - spec.epochAt(slot);
  // No period is shorter.
  if (age <= spec.config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY) return false;
  const bytes = plain && (await store.formatOne.readState(plain));
  const stored = new StoredStates({ spec, store, caches: new SharedCaches() });
  const load = (): Promise<BeaconState | undefined> =>
    stored.load(id).catch((error) => (error instanceof StateUnavailable ? undefined : Promise.reject(error)));
  const state = bytes ? decodeState(spec, bytes) : id && (await load());
  return state === undefined || age > rulesOf(state).weakSubjectivityPeriod(state);
}

function mismatch({ root, epoch }: TrustedCheckpoint, actual: Hex): StartError {
  return new StartError(
    `--wss-checkpoint names ${root} at epoch ${epoch}, but this chain has ${actual} there. ` +
      "Do not trust this chain: start from that checkpoint, with --reset-to-checkpoint",
  );
}

/** The checkpoint's block as a state knows it, if the checkpoint lies within the state's recent history. */
function rootInState(state: BeaconState, slot: number): Hex | undefined {
  if (slot > state.slot || slot + state.blockRoots.length < state.slot) return undefined;
  return toHex(slot === state.slot ? latestBlockRoot(state) : state.blockRoots.get(slot % state.blockRoots.length));
}

export function checkAnchorAgainst(checkpoint: TrustedCheckpoint, state: BeaconState): void {
  const slot = state.spec.startSlot(checkpoint.epoch);
  if (slot > state.slot) return;
  const actual = rootInState(state, slot);
  if (actual === undefined) {
    throw new StartError(
      `--wss-checkpoint cannot be checked: epoch ${checkpoint.epoch} is too far before the start. Give a later one`,
    );
  }
  if (actual !== checkpoint.root) throw mismatch(checkpoint, actual);
}

/** Checks the chain now if it has finalized the checkpoint's epoch, and otherwise when it does. */
export async function watchTrustedCheckpoint(
  chain: Chain,
  checkpoint: TrustedCheckpoint,
  store: ChainStore,
  onFailure: (error: Error) => void,
): Promise<Cancel> {
  const slot = chain.spec.startSlot(checkpoint.epoch);
  const record = Buffer.from(`${checkpoint.root}:${checkpoint.epoch}`);
  const wasChecked = async (): Promise<boolean> =>
    record.equals((await store.metadata(CHECKED_RECORD)) ?? Buffer.alloc(0));
  const check = async (): Promise<void> => {
    const actual = (await chain.history.latestCanonicalBlock(slot))?.root;
    if (actual !== undefined && actual !== checkpoint.root) throw mismatch(checkpoint, actual);
    // It lies before the first stored block. The head's state soon forgets it, so the database remembers the check.
    if (actual === undefined && !(await wasChecked())) checkAnchorAgainst(checkpoint, chain.head.state);
    await store.commit(new Batch().putMetadata(CHECKED_RECORD, record));
  };
  if (slot <= chain.anchor.stateSlot || checkpoint.epoch <= chain.advertisedFinality.epoch) {
    await check();
    return () => {};
  }
  const cancel = chain.events.on("finalized", ({ checkpoint: { epoch } }) => {
    if (epoch < checkpoint.epoch) return;
    cancel();
    check().catch(onFailure);
  });
  return cancel;
}
