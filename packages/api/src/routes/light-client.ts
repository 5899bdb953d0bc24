import { concatBytes } from "@cresset/crypto";
import { type ForkName, type Spec, ssz, type Value } from "@cresset/spec";
import { get } from "../route.ts";
import * as json from "../wire/json.ts";
import { JSON_MEDIA, SSZ_MEDIA } from "../wire/media.ts";
import { metadata } from "../wire/metadata.ts";
import { required } from "../wire/parameters.ts";
import { bareResponse, bulk, type ResponseCodec, sszResponse } from "../wire/responses.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { versionedCodec } from "../wire/versioned.ts";

export interface VersionedUpdate {
  readonly version: ForkName;
  readonly data: Value<"LightClientUpdate">;
  /** Only SSZ carries it. */
  readonly forkDigest?: Uint8Array;
}

/** As SSZ, each update follows its length and its fork digest. Our client asks for JSON, which names the fork. */
function updatesResponse(spec: Spec): ResponseCodec<readonly VersionedUpdate[]> {
  const asJson = bareResponse(json.array(versionedCodec((fork) => spec.typeOf(fork, "LightClientUpdate"))));
  const chunkOf = ({ version, data, forkDigest }: VersionedUpdate): Uint8Array => {
    if (forkDigest === undefined) throw new TypeError("an update needs its fork digest to be sent as SSZ");
    const chunk = concatBytes([forkDigest, spec.typeOf(version, "LightClientUpdate").serialize(data)]);
    return concatBytes([ssz.Uint64.serialize(BigInt(chunk.length)), chunk]);
  };
  return {
    ...asJson,
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    readsOnly: JSON_MEDIA,
    write: (updates, mediaType) =>
      mediaType === JSON_MEDIA ? asJson.write(updates, mediaType) : { status: 200, pieces: updates.map(chunkOf) },
  };
}

export function lightClientRoutes(spec: Spec) {
  const versioned = metadata("version");
  return {
    getLightClientBootstrap: get(
      "/eth/v1/beacon/light_client/bootstrap/{block_root}",
      { blockRoot: required(ssz.Bytes32) },
      sszResponse(versioned, ({ version }) => sszCodec(spec.typeOf(version, "LightClientBootstrap"))),
    ),
    getLightClientUpdatesByRange: get(
      "/eth/v1/beacon/light_client/updates",
      { startPeriod: required(json.ordinal), count: required(json.ordinal) },
      bulk(updatesResponse(spec)),
    ),
    getLightClientFinalityUpdate: get(
      "/eth/v1/beacon/light_client/finality_update",
      {},
      sszResponse(versioned, ({ version }) => sszCodec(spec.typeOf(version, "LightClientFinalityUpdate"))),
    ),
    getLightClientOptimisticUpdate: get(
      "/eth/v1/beacon/light_client/optimistic_update",
      {},
      sszResponse(versioned, ({ version }) => sszCodec(spec.typeOf(version, "LightClientOptimisticUpdate"))),
    ),
  };
}
