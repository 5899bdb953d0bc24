// Blocks and payloads together with their blobs. Code sees one shape in every fork, with empty lists where a fork's
// wire form has no place for blobs.
import type { Type } from "@chainsafe/ssz";
import {
  blindedTypes,
  type ForkName,
  isBlindedFork,
  type SignedBlindedBlock,
  type SignedBlock,
  type SignedEnvelope,
  type Spec,
  ssz,
  traitsOf,
  type Value,
} from "@cresset/spec";
import { reshape, type SszCodec, sszCodec } from "../wire/ssz-codec.ts";

export interface Blobs {
  /** One for each blob before Fulu, and one for each cell from then on. */
  readonly kzgProofs: Uint8Array[];
  readonly blobs: Uint8Array[];
}

export interface BlockContents extends Blobs {
  readonly block: Value<"BeaconBlock">;
  /** From Gloas on, when the node built the payload itself and was asked to include it. */
  readonly executionPayloadEnvelope?: Value<"ExecutionPayloadEnvelope">;
}

export interface SignedBlockContents extends Blobs {
  readonly signedBlock: SignedBlock;
}

export interface SignedEnvelopeContents {
  readonly signedEnvelope: SignedEnvelope;
  /** Left out by a caller who counts on the node that built the payload to have kept them. */
  readonly blobData?: Blobs;
}

export function blockCarriesBlobs(fork: ForkName): boolean {
  return traitsOf(fork).hasBlobs && !traitsOf(fork).hasSeparatePayload;
}

function blobFields({ preset, types }: Spec, fork: ForkName): Record<keyof Blobs, Type<Uint8Array[]>> {
  const maxBlobs = preset.MAX_BLOB_COMMITMENTS_PER_BLOCK;
  const proofsPerBlob = traitsOf(fork).proofsPerBlob(preset);
  return { kzgProofs: ssz.list(ssz.Bytes48, maxBlobs * proofsPerBlob), blobs: ssz.list(types.deneb.Blob, maxBlobs) };
}

export function blockContentsCodec(spec: Spec, fork: ForkName, withEnvelope = false): SszCodec<BlockContents> {
  const block = spec.typeOf(fork, "BeaconBlock");
  if (withEnvelope) {
    const executionPayloadEnvelope = spec.typeOf(fork, "ExecutionPayloadEnvelope");
    return sszCodec(ssz.container("BlockContents", { block, executionPayloadEnvelope, ...blobFields(spec, fork) }));
  }
  if (blockCarriesBlobs(fork)) return sszCodec(ssz.container("BlockContents", { block, ...blobFields(spec, fork) }));
  return reshape(
    sszCodec(block),
    (bare): BlockContents => ({ block: bare, kzgProofs: [], blobs: [] }),
    (contents) => contents.block,
  );
}

export function signedBlockContentsCodec(
  spec: Spec,
  fork: ForkName,
  withBlobs: boolean,
): SszCodec<SignedBlockContents> {
  const signedBlock = spec.typeOf(fork, "SignedBeaconBlock");
  if (withBlobs) return sszCodec(ssz.container("SignedBlockContents", { signedBlock, ...blobFields(spec, fork) }));
  return reshape(
    sszCodec(signedBlock),
    (bare): SignedBlockContents => ({ signedBlock: bare, kzgProofs: [], blobs: [] }),
    (contents) => contents.signedBlock,
  );
}

/** A block that holds no payload has its ordinary form. */
export function blindedBlockCodec(spec: Spec, fork: ForkName): SszCodec<SignedBlindedBlock | SignedBlock> {
  const blinded = isBlindedFork(fork) ? blindedTypes(spec, fork).SignedBlindedBeaconBlock : undefined;
  return sszCodec<SignedBlindedBlock | SignedBlock>(blinded ?? spec.typeOf(fork, "SignedBeaconBlock"));
}

export function signedEnvelopeContentsCodec(
  spec: Spec,
  fork: ForkName,
  withBlobs: boolean,
): SszCodec<SignedEnvelopeContents> {
  const envelope = spec.typeOf(fork, "SignedExecutionPayloadEnvelope");
  if (!withBlobs) {
    return reshape(
      sszCodec(envelope),
      (signedEnvelope): SignedEnvelopeContents => ({ signedEnvelope }),
      (contents) => contents.signedEnvelope,
    );
  }
  const fields = { signedExecutionPayloadEnvelope: envelope, ...blobFields(spec, fork) };
  return reshape(
    sszCodec(ssz.container("SignedExecutionPayloadEnvelopeContents", fields)),
    ({ signedExecutionPayloadEnvelope, ...blobData }): SignedEnvelopeContents => ({
      signedEnvelope: signedExecutionPayloadEnvelope,
      blobData,
    }),
    ({ signedEnvelope, blobData = { kzgProofs: [], blobs: [] } }) => ({
      signedExecutionPayloadEnvelope: signedEnvelope,
      ...blobData,
    }),
  );
}
