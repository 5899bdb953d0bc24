import { readdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { BlsPool, bytesEqual, type Hex, toHex } from "@cresset/crypto";
import { blockRootOf, FileError, type Network, narrow, type SignedBlock, type Spec } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import {
  applyBlock,
  cachesOf,
  InvalidTransition,
  latestBlockRoot,
  prepareCommittees,
  processSlots,
} from "@cresset/state-transition";
import { prepareActiveKeys } from "./active-keys.ts";
import { isSignedByItsProposer } from "./proposer-signature.ts";
import { isSszFileName, MAX_STATE_BYTES, readBlockFile, readSszFile, stateFromBytes } from "./ssz-files.ts";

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

class Timings {
  private readonly samples: number[] = [];

  async of<T>(work: () => T | Promise<T>): Promise<T> {
    const start = performance.now();
    const result = await work();
    this.samples.push(performance.now() - start);
    return result;
  }

  get total(): number {
    return Timings.rounded(this.samples.reduce((sum, sample) => sum + sample, 0));
  }

  get median(): number | null {
    if (this.samples.length === 0) return null;
    return Timings.rounded(this.samples.toSorted((left, right) => left - right)[this.samples.length >> 1]);
  }

  private static rounded(milliseconds: number): number {
    return Math.round(milliseconds * 10) / 10;
  }
}

function filesIn(path: string, statePath: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  const names = readdirSync(path).filter((name) => isSszFileName(name) && !name.startsWith("."));
  const files = names.map((name) => join(path, name)).filter((file) => resolve(file) !== resolve(statePath));
  if (files.length === 0) throw new FileError(path, "this folder has no .ssz or .ssz_snappy file");
  return files;
}

/** Reads each block once now, so that a bad file is found before any work, and keeps only its slot. */
function inSlotOrder(spec: Spec, files: readonly string[]): string[] {
  return files
    .map((file) => ({ file, slot: readBlockFile(spec, file).message.slot }))
    .sort((left, right) => Number(left.slot - right.slot))
    .map(({ file }) => file);
}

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

  constructor(
    public state: BeaconState,
    private readonly pool: BlsPool,
  ) {}

  /** Each step works on a copy, as the node's do. */
  async apply(block: SignedBlock): Promise<void> {
    const { spec } = this.state;
    const slot = narrow(block.message.slot);
    checkBeforeAdvancing(this.state, block);
    while (this.state.epoch < spec.epochAt(slot)) {
      await this.epochs.of(() => {
        this.state = processSlots(this.state.clone(), spec.startSlot(this.state.epoch + 1));
        this.state.root();
        prepareCommittees(this.state);
      });
    }
    const batch = await this.blocks.of(() => {
      this.state = processSlots(this.state.clone(), slot);
      return applyBlock(this.state, block);
    });
    const rule = await this.signatures.of(() => batch.firstBrokenRule(this.pool));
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
  let count = 0;
  for (const file of files) {
    const block = readBlockFile(options.network.spec, file);
    if (alreadyHolds(replay.state, block)) continue;
    try {
      await replay.apply(block);
    } catch (error) {
      if (!(error instanceof InvalidTransition)) throw error;
      const onto = count === 0 ? ` on ${options.statePath}` : "";
      throw new FileError(file, `the block of slot ${block.message.slot} is not valid${onto}: ${error.message}`);
    }
    count++;
    options.onBlock?.(block);
  }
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
