// The bodies in which blocks and payloads are published. Their form can be told from their first bytes or keys, so a
// missing header never costs a proposal.
import { type Spec, slotOfEncodedBlock, ssz } from "@cresset/spec";
import { ApiError, decodeInput } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import { type BodyCodec, decodePayload, encodePayload, type Payload, statedFork } from "../wire/bodies.ts";
import { isRecord, object } from "../wire/json.ts";
import { headerOf, JSON_MEDIA, SSZ_MEDIA, VERSION_HEADER } from "../wire/media.ts";
import { truth } from "../wire/parameters.ts";
import {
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

export function publishedBlockBody(spec: Spec): BodyCodec<SignedBlockContents> {
  return {
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    maxBytes: LIMITS.blockBodyBytes,
    read(payload, headers) {
      const { message, withBlobs } = unwrap(spec, payload, "signed_block");
      const slot = "ssz" in message ? slotOfEncodedBlock(message.ssz) : slotHolder.fromJson(message.json).message.slot;
      const fork = spec.forkAtSlot(slot);
      const stated = statedFork(headers) ?? fork;
      if (stated !== fork) throw new RangeError(`Eth-Consensus-Version is ${stated}, but slot ${slot} is in ${fork}`);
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

export function publishedEnvelopeBody(spec: Spec): BodyCodec<SignedEnvelopeContents> {
  return {
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    maxBytes: LIMITS.blockBodyBytes,
    read(payload, headers) {
      const { withBlobs } = unwrap(spec, payload, "signed_execution_payload_envelope");
      const header = headerOf(headers, BLOB_DATA_HEADER) ?? withBlobs;
      if (decodeInput("Eth-Blob-Data-Included", () => truth.fromJson(header)) !== withBlobs) {
        throw new RangeError(`Eth-Blob-Data-Included is ${!withBlobs}, but the body has the other form`);
      }
      return decodePayload(signedEnvelopeContentsCodec(spec, statedFork(headers) ?? "gloas", withBlobs), payload);
    },
    write(contents, mediaType) {
      const withBlobs = contents.blobData !== undefined;
      return {
        payload: encodePayload(signedEnvelopeContentsCodec(spec, "gloas", withBlobs), contents, mediaType),
        headers: { [VERSION_HEADER]: "gloas", [BLOB_DATA_HEADER]: String(withBlobs) },
      };
    },
  };
}
