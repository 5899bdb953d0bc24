import { setImmediate as nextTurn } from "node:timers/promises";
import { BlsPool, bytesEqual, type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import { blockRootOf, FileError, type Network, narrow, SerialQueue, type SignedBlock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import {
  applyBlock,
  cachesOf,
  InvalidTransition,
  isSignedByItsProposer,
  latestBlockRoot,
  prepareCommittees,
  processSlots,
  processSlotsPausing,
  type SignatureBatch,
} from "@cresset/state-transition";
import { prepareActiveKeys } from "../active-keys.ts";
import { MAX_STATE_BYTES, readBlockFile, readSszFile, stateFromBytes } from "../ssz-files.ts";
import { collectYoungGarbage } from "../young-garbage.ts";
import { filesIn, inSlotOrder } from "./block-files.ts";
import { Timings } from "./timings.ts";

export interface ReplayOptions {
  readonly network: Network;
  readonly statePath: string;
  /** Files, or folders of them. */
  readonly blockPaths: readonly string[];
  onBlock?(block: SignedBlock): void;
}

/** A median is null if there was nothing to measure. */
export interface ReplayReport {
  readonly state_root: Hex;
  readonly blocks: number;
  readonly load_ms: number;
  readonly pubkeys_ms: number;
  readonly epoch_ms: number | null;
  readonly block_ms: number | null;
  readonly signatures_ms: number | null;
  readonly replay_ms: number;
  readonly peak_rss_mib: number;
}

/** Enough to keep the threads busy while an epoch is processed. */
const MAX_UNVERIFIED_BLOCKS = 32;

function alreadyHolds(state: BeaconState, { message }: SignedBlock): boolean {
  const { slot } = state.latestBlockHeader;
  if (message.slot > slot) return false;
  const root =
    message.slot === slot
      ? latestBlockRoot(state)
      : state.blockRoots.get(narrow(message.slot) % state.blockRoots.length);
  return bytesEqual(root, blockRootOf(state.spec, message));
}

/** Spares a long advance of the state for a block whose slot is damaged, or that is from elsewhere. */
function checkBeforeAdvancing(state: BeaconState, block: SignedBlock): void {
  const [parent, latest] = [block.message.parentRoot, latestBlockRoot(state)];
  if (!bytesEqual(parent, latest)) {
    const follows = `the state at slot ${state.slot} follows ${toHex(latest)}`;
    const causes = "A block is missing, the state is damaged, or the two are from different chains";
    throw new InvalidTransition("parent_root_matches", `its parent is ${toHex(parent)}, but ${follows}. ${causes}`);
  }
  const isFar = block.message.slot > state.slot + state.spec.preset.SLOTS_PER_EPOCH;
  if (isFar && !isSignedByItsProposer(state, block)) throw badSignature("proposer_signature");
}

function badSignature(rule: string): InvalidTransition {
  return new InvalidTransition(rule, "the signature is not valid");
}

class Replay {
  readonly epochs = new Timings();
  readonly blocks = new Timings();
  readonly signatures = new Timings();
  /** Blocks wait here and not in the pool, so that waiting is no part of their time. */
  private readonly threads: SerialQueue[];

  constructor(
    public state: BeaconState,
    private readonly pool: BlsPool,
  ) {
    this.threads = Array.from({ length: pool.threads }, () => new SerialQueue());
  }

  /** Each step works on a copy, as the node's do. The block is valid once `verify` has passed its signatures. */
  async apply(block: SignedBlock): Promise<SignatureBatch> {
    const { spec } = this.state;
    const slot = narrow(block.message.slot);
    checkBeforeAdvancing(this.state, block);
    while (this.state.epoch < spec.epochAt(slot)) {
      await this.epochs.of(async () => {
        this.state = await processSlotsPausing(this.state.clone(), spec.startSlot(this.state.epoch + 1), nextTurn);
        this.state.root();
        prepareCommittees(this.state);
      });
    }
    return this.blocks.of(() => {
      this.state = processSlots(this.state.clone(), slot);
      const batch = applyBlock(this.state, block);
      collectYoungGarbage();
      return batch;
    });
  }

  /** It takes one thread, beside the blocks that follow. */
  async verify(batch: SignatureBatch): Promise<void> {
    const verifier: SignatureVerifier = { verify: (sets) => this.pool.verifyOnOneThread(sets) };
    const thread = this.threads.reduce((best, each) => (each.length < best.length ? each : best));
    const rule = await thread.run(() => this.signatures.of(() => batch.firstBrokenRule(verifier)));
    if (rule !== undefined) throw badSignature(rule);
  }
}

async function loadState({ network, statePath }: ReplayOptions, timings: Timings): Promise<BeaconState> {
  const bytes = readSszFile(statePath, MAX_STATE_BYTES);
  return timings.of(() => {
    const state = stateFromBytes(network, statePath, bytes);
    state.root();
    try {
      prepareCommittees(state);
    } catch (error) {
      throw error instanceof InvalidTransition
        ? new FileError(statePath, `no block can follow this state: ${error.message}`)
        : error;
    }
    return state;
  });
}

/** Gives how many blocks were applied. One that the state already holds is passed over. */
async function applyFiles(replay: Replay, files: readonly string[], options: ReplayOptions): Promise<number> {
  const unverified: { readonly block: SignedBlock; readonly outcome: Promise<unknown> }[] = [];
  const settle = async (most: number): Promise<void> => {
    for (const { block, outcome } of unverified.splice(0, unverified.length - most)) {
      const error = await outcome;
      if (error !== undefined) throw error;
      options.onBlock?.(block);
    }
  };
  let count = 0;
  for (const file of files) {
    const block = readBlockFile(options.network.spec, file);
    if (alreadyHolds(replay.state, block)) continue;
    const onto = count++ === 0 ? ` on ${options.statePath}` : "";
    const explained = (error: unknown): unknown =>
      error instanceof InvalidTransition
        ? new FileError(file, `the block of slot ${block.message.slot} is not valid${onto}: ${error.message}`)
        : error;
    const batch = await replay.apply(block).catch(async (error) => {
      // A fault in an earlier block comes first.
      await settle(0);
      throw explained(error);
    });
    unverified.push({ block, outcome: replay.verify(batch).catch(explained) });
    await nextTurn();
    await settle(MAX_UNVERIFIED_BLOCKS);
  }
  await settle(0);
  return count;
}

/** Applies blocks to a state offline, checking every signature and state root. Payloads and blobs are taken as given. */
export async function replayBlocks(options: ReplayOptions): Promise<ReplayReport> {
  const [load, pubkeys, whole] = [new Timings(), new Timings(), new Timings()];
  const initial = await loadState(options, load);
  const files = inSlotOrder(
    options.network.spec,
    options.blockPaths.flatMap((path) => filesIn(path, options.statePath)),
  );
  const pool = new BlsPool(cachesOf(initial).keyTable);
  try {
    await pubkeys.of(() => prepareActiveKeys(initial, pool));
    const replay = new Replay(initial, pool);
    const blocks = await whole.of(() => applyFiles(replay, files, options));
    return {
      state_root: toHex(replay.state.root()),
      blocks,
      load_ms: load.total,
      pubkeys_ms: pubkeys.total,
      epoch_ms: replay.epochs.median,
      block_ms: replay.blocks.median,
      signatures_ms: replay.signatures.median,
      replay_ms: whole.total,
      peak_rss_mib: Math.round(process.resourceUsage().maxRSS / 1024),
    };
  } finally {
    await pool.close();
  }
}
