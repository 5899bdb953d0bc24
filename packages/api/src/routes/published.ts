// The bodies in which blocks and payloads are published. Their form can be told from their first bytes or keys, so a
// missing header never costs a proposal.
import {
  type ForkName,
  NEWEST_FORK,
  type SignedBlindedBlock,
  type SignedBlock,
  type Spec,
  slotOfEncodedBlock,
  ssz,
  traitsOf,
} from "@cresset/spec";
import { ApiError, decodeInput } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import { type BodyCodec, decodePayload, encodePayload, type Payload, statedFork } from "../wire/bodies.ts";
import { isRecord, object } from "../wire/json.ts";
import { type Headers, headerOf, JSON_MEDIA, SSZ_MEDIA, VERSION_HEADER } from "../wire/media.ts";
import { truth } from "../wire/parameters.ts";
import { anyOf, schemaAcrossForks, schemaOf } from "../wire/schema.ts";
import {
  blindedBlockCodec,
  blockCarriesBlobs,
  type SignedBlockContents,
  type SignedEnvelopeContents,
  signedBlockContentsCodec,
  signedEnvelopeContentsCodec,
} from "./contents.ts";

const BLOB_DATA_HEADER = "eth-blob-data-included";
/** Contents start with three offsets, so the first is 12. That of a signed message alone is 100. */
const CONTENTS_HEAD_BYTES = 12;

const slotHolder = object({ message: object({ slot: ssz.Uint64 }) });

/** The signed message in a body, and whether blobs came around it. */
function unwrap(spec: Spec, payload: Payload, key: string): { message: Payload; withBlobs: boolean } {
  if ("json" in payload) {
    const inner = isRecord(payload.json) ? payload.json[key] : undefined;
    return { message: { json: inner ?? payload.json }, withBlobs: inner !== undefined };
  }
  const bytes = payload.ssz;
  if (bytes.length < CONTENTS_HEAD_BYTES) throw new RangeError(`${bytes.length} bytes are too few`);
  const offsets = new DataView(bytes.buffer, bytes.byteOffset, CONTENTS_HEAD_BYTES);
  const withBlobs = offsets.getUint32(0, true) === CONTENTS_HEAD_BYTES;
  const message = withBlobs ? bytes.subarray(CONTENTS_HEAD_BYTES, offsets.getUint32(4, true)) : bytes;
  // Gloas's lists have no limits of their own, so this is what bounds the work of decoding.
  if (message.length > spec.config.MAX_PAYLOAD_SIZE) {
    throw new ApiError(413, `${key} is ${message.length} bytes, and gossip carries ${spec.config.MAX_PAYLOAD_SIZE}`);
  }
  return { message: { ssz: message }, withBlobs };
}

function forkOfBlock(spec: Spec, block: Payload, headers: Headers): ForkName {
  const slot = "ssz" in block ? slotOfEncodedBlock(block.ssz) : slotHolder.fromJson(block.json).message.slot;
  const fork = spec.forkAtSlot(slot);
  const stated = statedFork(headers) ?? fork;
  if (stated !== fork) throw new RangeError(`Eth-Consensus-Version is ${stated}, but slot ${slot} is in ${fork}`);
  return fork;
}

export function publishedBlockBody(spec: Spec): BodyCodec<SignedBlockContents> {
  return {
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    maxBytes: LIMITS.blockBodyBytes,
    schema: () => schemaAcrossForks((fork) => signedBlockContentsCodec(spec, fork, blockCarriesBlobs(fork))),
    read(payload, headers) {
      const { message, withBlobs } = unwrap(spec, payload, "signed_block");
      const fork = forkOfBlock(spec, message, headers);
      if (withBlobs && !blockCarriesBlobs(fork)) throw new RangeError(`a ${fork} block is published without blobs`);
      return decodeInput(`${fork} block`, () =>
        decodePayload(signedBlockContentsCodec(spec, fork, withBlobs), payload),
      );
    },
    write(contents, mediaType) {
      const fork = spec.forkAtSlot(contents.signedBlock.message.slot);
      const codec = signedBlockContentsCodec(spec, fork, blockCarriesBlobs(fork));
      return { payload: encodePayload(codec, contents, mediaType), headers: { [VERSION_HEADER]: fork } };
    },
  };
}

/** Before Bellatrix there is nothing to blind, and the block comes as it is. */
export function blindedBlockBody(spec: Spec): BodyCodec<SignedBlindedBlock | SignedBlock> {
  return {
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    maxBytes: LIMITS.bodyBytes,
    schema: () => schemaAcrossForks((fork) => blindedBlockCodec(spec, fork)),
    read(payload, headers) {
      const fork = forkOfBlock(spec, payload, headers);
      if (traitsOf(fork).hasSeparatePayload) throw new RangeError(`${fork} has no blinded blocks`);
      return decodeInput(`${fork} block`, () => decodePayload(blindedBlockCodec(spec, fork), payload));
    },
    write(block, mediaType) {
      const fork = spec.forkAtSlot(block.message.slot);
      const payload = encodePayload(blindedBlockCodec(spec, fork), block, mediaType);
      return { payload, headers: { [VERSION_HEADER]: fork } };
    },
  };
}

export function publishedEnvelopeBody(spec: Spec): BodyCodec<SignedEnvelopeContents> {
  return {
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    maxBytes: LIMITS.blockBodyBytes,
    schema: () => anyOf([true, false].map((blobs) => schemaOf(signedEnvelopeContentsCodec(spec, NEWEST_FORK, blobs)))),
    read(payload, headers) {
      const { withBlobs } = unwrap(spec, payload, "signed_execution_payload_envelope");
      const header = headerOf(headers, BLOB_DATA_HEADER) ?? withBlobs;
      if (decodeInput("Eth-Blob-Data-Included", () => truth.fromJson(header)) !== withBlobs) {
        throw new RangeError(`Eth-Blob-Data-Included is ${!withBlobs}, but the body has the other form`);
      }
      return decodePayload(signedEnvelopeContentsCodec(spec, statedFork(headers) ?? NEWEST_FORK, withBlobs), payload);
    },
    write(contents, mediaType) {
      const withBlobs = contents.blobData !== undefined;
      return {
        payload: encodePayload(signedEnvelopeContentsCodec(spec, NEWEST_FORK, withBlobs), contents, mediaType),
        headers: { [VERSION_HEADER]: NEWEST_FORK, [BLOB_DATA_HEADER]: String(withBlobs) },
      };
    },
  };
}
