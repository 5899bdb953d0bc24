import type { Anchor } from "@cresset/chain";
import { bytesEqual, toHex } from "@cresset/crypto";
import { blockRootOf, FileError, GENESIS_SLOT, type Network, type SignedBlock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { genesisBlock, latestBlockHeader, latestBlockRoot } from "@cresset/state-transition";
import { isSignedByItsProposer } from "../proposer-signature.ts";
import {
  blockFromBytes,
  isSszFileName,
  MAX_STATE_BYTES,
  readBlockFile,
  readSszFile,
  stateFromBytes,
  unpackSsz,
} from "../ssz-files.ts";
import { download, printableUrl, withPath } from "./download.ts";
import { StartError } from "./start-error.ts";

/** Where a node with an empty database gets its first state. Without one, it is the network folder's genesis. */
export type AnchorSource =
  | { readonly kind: "files"; readonly state: string; readonly block?: string }
  | { readonly kind: "checkpoint url" | "genesis url"; readonly url: URL };

interface Sourced<T> {
  readonly source: string;
  readonly value: T;
}

function followsGenesisBlock(state: BeaconState): boolean {
  return state.latestBlockHeader.slot === BigInt(GENESIS_SLOT);
}

function checkKnownRoots(network: Network, { source, value: state }: Sourced<BeaconState>): void {
  const { name, genesisTime, genesisStateRoot } = network;
  if (genesisTime !== undefined && state.genesisTime !== BigInt(genesisTime)) {
    throw new FileError(source, `its genesis time is ${state.genesisTime}, but that of ${name} is ${genesisTime}`);
  }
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
  if (block === undefined) {
    if (followsGenesisBlock(state.value)) return { state: state.value };
    throw new FileError(
      state.source,
      `this state follows the block of slot ${slot}: give that with --checkpoint-block`,
    );
  }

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

async function fetchState(network: Network, url: URL, stop: AbortSignal): Promise<Sourced<BeaconState>> {
  const source = printableUrl(url);
  const bytes = unpackSsz(source, await download(url, MAX_STATE_BYTES, stop), MAX_STATE_BYTES);
  return { source, value: stateFromBytes(network, source, bytes) };
}

async function fetchCheckpoint(network: Network, base: URL, stop: AbortSignal): Promise<Anchor> {
  const state = await fetchState(network, withPath(base, "/eth/v2/debug/beacon/states/finalized"), stop);
  if (followsGenesisBlock(state.value)) return checkedAnchor(network, state);
  // By slot, since not every checkpoint provider serves blocks by root. The root is checked below.
  const url = withPath(base, `/eth/v2/beacon/blocks/${state.value.latestBlockHeader.slot}`);
  const bytes = await download(url, network.spec.config.MAX_PAYLOAD_SIZE, stop);
  const source = printableUrl(url);
  return checkedAnchor(network, state, { source, value: blockFromBytes(network.spec, source, bytes) });
}

function checkedGenesis(network: Network, state: Sourced<BeaconState>): Anchor {
  const { slot } = state.value;
  if (slot !== GENESIS_SLOT) throw new FileError(state.source, `this is the state of slot ${slot}, not of genesis`);
  return checkedAnchor(network, state);
}

export async function loadAnchor(
  network: Network,
  source: AnchorSource | undefined,
  stop: AbortSignal,
): Promise<Anchor> {
  switch (source?.kind) {
    case "files": {
      const state = readState(network, source.state);
      if (source.block === undefined) return checkedAnchor(network, state);
      return checkedAnchor(network, state, { source: source.block, value: readBlockFile(network.spec, source.block) });
    }
    case "checkpoint url":
      return fetchCheckpoint(network, source.url, stop);
    case "genesis url": {
      const url = isSszFileName(source.url.pathname)
        ? source.url
        : withPath(source.url, "/eth/v2/debug/beacon/states/genesis");
      return checkedGenesis(network, await fetchState(network, url, stop));
    }
    case undefined:
      if (network.genesisStatePath !== undefined)
        return checkedGenesis(network, readState(network, network.genesisStatePath));
      throw new StartError(
        `There is no state of ${network.name} to start from. Give --checkpoint-sync-url, --checkpoint-state with ` +
          "--checkpoint-block, or --genesis-state-url, or put genesis.ssz in the folder of --testnet-dir",
      );
  }
}
