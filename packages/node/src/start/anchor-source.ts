import type { Anchor } from "@cresset/chain";
import { bytesEqual, toHex } from "@cresset/crypto";
import {
  blockRootOf,
  describeError,
  FileError,
  GENESIS_SLOT,
  type Network,
  narrow,
  type SignedBlock,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { genesisBlock, isSignedByItsProposer, latestBlockHeader, latestBlockRoot } from "@cresset/state-transition";
import {
  blockFromBytes,
  checkStateOfNetwork,
  isSszFileName,
  MAX_STATE_BYTES,
  readBlockFile,
  readSszFile,
  stateFromBytes,
  unpackSsz,
} from "../ssz-files.ts";
import { type Downloader, download, printableUrl, withPath } from "./download.ts";
import { StartError } from "./start-error.ts";

export type CheckpointSource =
  | { readonly kind: "files"; readonly state: string; readonly block?: string }
  /** `stateId` is as the Beacon API has it, and `finalized` by default. */
  | { readonly kind: "url"; readonly url: URL; readonly stateId?: string };

/** Where a node gets its first state. With neither, it is the network folder's genesis. */
export interface AnchorSources {
  readonly checkpoint?: CheckpointSource;
  /** Beside a checkpoint, the genesis state is only kept and served. */
  readonly genesisStateUrl?: URL;
}

interface Sourced<T> {
  readonly source: string;
  readonly value: T;
}

function followsGenesisBlock(state: BeaconState): boolean {
  return state.latestBlockHeader.slot === BigInt(GENESIS_SLOT);
}

function checkKnownRoots(network: Network, { source, value: state }: Sourced<BeaconState>): void {
  const { name, genesisStateRoot } = network;
  checkStateOfNetwork(network, source, state);
  if (!followsGenesisBlock(state)) return;
  const root = latestBlockHeader(state).stateRoot;
  if (genesisStateRoot !== undefined && !bytesEqual(root, genesisStateRoot)) {
    throw new FileError(
      source,
      `its root is ${toHex(root)}, but the genesis state of ${name} has ${toHex(genesisStateRoot)}`,
    );
  }
  if (genesisBlock(state) === undefined)
    throw new FileError(source, "its header is not that of an empty genesis block");
}

function checkedAnchor(network: Network, state: Sourced<BeaconState>, block?: Sourced<SignedBlock>): Anchor {
  checkKnownRoots(network, state);
  const { slot } = state.value.latestBlockHeader;
  const wanted = latestBlockRoot(state.value);
  if (block === undefined) return { state: state.value };

  const { message } = block.value;
  const root = blockRootOf(network.spec, message);
  if (!bytesEqual(root, wanted)) {
    const cause = message.slot === slot ? "Their state roots or contents differ" : "They do not belong together";
    const follows = `${state.source} follows block ${toHex(wanted)} of slot ${slot}`;
    throw new FileError(block.source, `this is block ${toHex(root)} of slot ${message.slot}, but ${follows}. ${cause}`);
  }
  // The root does not cover the signature, and peers would ban us for serving a wrong one.
  if (!followsGenesisBlock(state.value) && !isSignedByItsProposer(state.value, block.value)) {
    throw new FileError(block.source, "the proposer's signature is not valid");
  }
  return { state: state.value, block: block.value };
}

function readState(network: Network, path: string): Sourced<BeaconState> {
  return { source: path, value: stateFromBytes(network, path, readSszFile(path, MAX_STATE_BYTES)) };
}

async function fetchState(network: Network, url: URL, downloader: Downloader): Promise<Sourced<BeaconState>> {
  const source = printableUrl(url);
  downloader.logger.info({ url: source }, "Fetching a state");
  const bytes = await download({ url, subject: "a state", maxBytes: MAX_STATE_BYTES }, downloader);
  return { source, value: stateFromBytes(network, source, unpackSsz(source, bytes, MAX_STATE_BYTES)) };
}

async function fetchCheckpoint(network: Network, base: URL, stateId: string, downloader: Downloader): Promise<Anchor> {
  const state = await fetchState(network, withPath(base, `/eth/v2/debug/beacon/states/${stateId}`), downloader);
  if (followsGenesisBlock(state.value)) return checkedAnchor(network, state);
  // By slot, since not every checkpoint provider serves blocks by root. The root is checked below.
  const url = withPath(base, `/eth/v2/beacon/blocks/${state.value.latestBlockHeader.slot}`);
  const wanted = { url, subject: "a block", maxBytes: network.spec.config.MAX_PAYLOAD_SIZE, isOptional: true };
  const bytes = await download(wanted, downloader).catch((error) => {
    if (downloader.stop.aborted) throw error;
    downloader.logger.info({ cause: describeError(error) }, "The checkpoint's block will be fetched from peers");
    return undefined;
  });
  const source = printableUrl(url);
  return checkedAnchor(network, state, bytes && { source, value: blockFromBytes(network.spec, source, bytes) });
}

async function loadCheckpoint(network: Network, source: CheckpointSource, downloader: Downloader): Promise<Anchor> {
  if (source.kind === "url") return fetchCheckpoint(network, source.url, source.stateId ?? "finalized", downloader);
  const state = readState(network, source.state);
  if (source.block === undefined) return checkedAnchor(network, state);
  return checkedAnchor(network, state, { source: source.block, value: readBlockFile(network.spec, source.block) });
}

function checkedGenesis(network: Network, state: Sourced<BeaconState>): Anchor {
  const { slot } = state.value;
  if (slot !== GENESIS_SLOT) throw new FileError(state.source, `this is the state of slot ${slot}, not of genesis`);
  return checkedAnchor(network, state);
}

async function fetchGenesis(network: Network, base: URL, downloader: Downloader): Promise<Anchor> {
  const url = isSszFileName(base.pathname) ? base : withPath(base, "/eth/v2/debug/beacon/states/genesis");
  return checkedGenesis(network, await fetchState(network, url, downloader));
}

export async function loadAnchor(network: Network, sources: AnchorSources, downloader: Downloader): Promise<Anchor> {
  const genesis = sources.genesisStateUrl && (await fetchGenesis(network, sources.genesisStateUrl, downloader));
  if (sources.checkpoint !== undefined) {
    if (genesis === undefined) return loadCheckpoint(network, sources.checkpoint, downloader);
    const { genesisTime, genesisValidatorsRoot } = genesis.state;
    const withGenesis = { ...network, genesisTime: narrow(genesisTime), genesisValidatorsRoot };
    const anchor = await loadCheckpoint(withGenesis, sources.checkpoint, downloader);
    return anchor.state.slot === GENESIS_SLOT ? anchor : { ...anchor, genesisState: genesis.state };
  }
  if (genesis !== undefined) return genesis;
  const path = network.genesisStatePath;
  if (path !== undefined) return checkedGenesis(network, readState(network, path));
  throw new StartError(
    `There is no state of ${network.name} to start from. Give --checkpoint-sync-url, --checkpoint-state or ` +
      "--genesis-state-url, or put genesis.ssz in the folder of --testnet-dir",
  );
}
