// What can be read from a sidecar of any fork.
import { isForkFrom, type Spec, type Value } from "@cresset/spec";

/** Deneb and Electra. */
export type BlobSidecar = Value<"BlobSidecar">;
/** From Fulu on. From Gloas on it has neither header nor commitments, which are in its block's bid. */
export type ColumnSidecar = Value<"DataColumnSidecar">;
export type FuluColumn = Value<"DataColumnSidecar", "fulu">;
export type Sidecar = BlobSidecar | ColumnSidecar;

export function blockRootOfSidecar(spec: Spec, sidecar: Sidecar): Uint8Array {
  if ("beaconBlockRoot" in sidecar) return sidecar.beaconBlockRoot;
  return spec.types.phase0.BeaconBlockHeader.hashTreeRoot(sidecar.signedBlockHeader.message);
}

export function encodeSidecar(spec: Spec, sidecar: Sidecar): Uint8Array {
  if ("blob" in sidecar) return spec.types.deneb.BlobSidecar.serialize(sidecar);
  if ("slot" in sidecar) return spec.types.gloas.DataColumnSidecar.serialize(sidecar);
  return spec.types.fulu.DataColumnSidecar.serialize(sidecar);
}

/** Decodes the kind of sidecar that a block of `slot` has. Throws if the bytes are none. */
export function decodeSidecar(spec: Spec, slot: number, bytes: Uint8Array): Sidecar {
  const fork = spec.forkAtSlot(slot);
  if (isForkFrom(fork, "fulu")) return spec.typeOf(fork, "DataColumnSidecar").deserialize(bytes);
  return spec.types.deneb.BlobSidecar.deserialize(bytes);
}
