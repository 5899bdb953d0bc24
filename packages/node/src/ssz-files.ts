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

export function stateFromBytes(
  { name, spec, genesisValidatorsRoot }: Network,
  source: string,
  bytes: Uint8Array,
): BeaconState {
  let state: BeaconState;
  try {
    state = decodeState(spec, bytes);
  } catch (error) {
    if (!(error instanceof StateDecodingError)) throw error;
    throw new FileError(source, `this cannot be read as a beacon state: ${error.message}`);
  }
  if (genesisValidatorsRoot !== undefined && !bytesEqual(state.genesisValidatorsRoot, genesisValidatorsRoot)) {
    const actual = publicNetworkOf(state.genesisValidatorsRoot) ?? "another network";
    const roots = `its genesis validators root is ${toHex(state.genesisValidatorsRoot)}, not ${toHex(genesisValidatorsRoot)}`;
    throw new FileError(source, `this is a state of ${actual}, not of ${name}: ${roots}`);
  }
  return state;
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
