// States and blocks that an operator hands us. Whatever is wrong with one is a `FileError` that names where it came from.
import { decompress, decompress_len } from "@chainsafe/snappy-wasm";
import { bytesEqual, toHex } from "@cresset/crypto";
import {
  decodeSignedBlock,
  describeError,
  FileError,
  type Network,
  publicNetworkOf,
  readBoundedFile,
  type SignedBlock,
  type Spec,
  slotOfEncodedBlock,
} from "@cresset/spec";
import { type BeaconState, decodeState, StateDecodingError } from "@cresset/state";

/** Three times mainnet's state. */
export const MAX_STATE_BYTES = 1024 * 1024 * 1024;

export function isSszFileName(name: string): boolean {
  return /\.ssz(_snappy)?$/i.test(name);
}

/** Undoes Snappy's block format if `source` ends in `.ssz_snappy`. */
export function unpackSsz(source: string, bytes: Uint8Array, maxBytes: number): Uint8Array {
  if (!/\.ssz_snappy$/i.test(source)) return bytes;
  try {
    const length = decompress_len(bytes);
    if (length > maxBytes) throw new RangeError(`it would unpack to ${length} bytes, above the limit of ${maxBytes}`);
    return decompress(bytes);
  } catch (error) {
    throw new FileError(source, `this is cut short, or is not in Snappy's block format: ${describeError(error)}`);
  }
}

export function readSszFile(path: string, maxBytes: number): Uint8Array {
  return unpackSsz(path, readBoundedFile(path, maxBytes), maxBytes);
}

/** In every fork and preset, only the genesis time comes before it. */
function genesisValidatorsRootIn(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(8, 40);
}

function checkNetworkOf(root: Uint8Array, { name, genesisValidatorsRoot }: Network, source: string): void {
  if (genesisValidatorsRoot === undefined || bytesEqual(root, genesisValidatorsRoot)) return;
  const roots = `its genesis validators root is ${toHex(root)}, not ${toHex(genesisValidatorsRoot)}`;
  throw new FileError(
    source,
    `this is a state of ${publicNetworkOf(root) ?? "another network"}, not of ${name}: ${roots}`,
  );
}

export function stateFromBytes(network: Network, source: string, bytes: Uint8Array): BeaconState {
  const root = genesisValidatorsRootIn(bytes);
  const publicNetwork = publicNetworkOf(root);
  // Another network's state would not decode, and its name says more than that.
  if (publicNetwork !== undefined) checkNetworkOf(root, network, source);
  let state: BeaconState;
  try {
    state = decodeState(network.spec, bytes);
  } catch (error) {
    if (!(error instanceof StateDecodingError)) throw error;
    const isForeign = publicNetwork !== undefined && network.genesisValidatorsRoot === undefined;
    const hint = isForeign ? `. It has the genesis validators root of ${publicNetwork}` : "";
    throw new FileError(source, `this cannot be read as a beacon state: ${error.message}${hint}`);
  }
  checkNetworkOf(root, network, source);
  return state;
}

export function checkStateOfNetwork(network: Network, source: string, state: BeaconState): void {
  checkNetworkOf(state.genesisValidatorsRoot, network, source);
  if (network.genesisTime === undefined || state.genesisTime === BigInt(network.genesisTime)) return;
  throw new FileError(
    source,
    `its genesis time is ${state.genesisTime}, but that of ${network.name} is ${network.genesisTime}`,
  );
}

export function blockFromBytes(spec: Spec, source: string, bytes: Uint8Array): SignedBlock {
  let expected = "a signed block";
  try {
    const slot = slotOfEncodedBlock(bytes);
    expected = `a signed ${spec.forkAtSlot(slot)} block, which ${spec.config.CONFIG_NAME} has at slot ${slot}`;
    return decodeSignedBlock(spec, bytes);
  } catch (error) {
    const causes = "It may be cut short, or from another network";
    throw new FileError(source, `this cannot be read as ${expected}. ${causes} (${describeError(error)})`);
  }
}

export function readBlockFile(spec: Spec, path: string): SignedBlock {
  return blockFromBytes(spec, path, readSszFile(path, spec.config.MAX_PAYLOAD_SIZE));
}
