import { type BeaconClient, createBeaconClient } from "@cresset/api";
import type { Spec } from "@cresset/spec";

export interface NodeAddress {
  /** For logs and metrics. It holds no password. */
  readonly name: string;
  readonly api: BeaconClient;
}

/** Above the largest block with its blobs, and the duties of 100,000 validators. */
const MAX_ANSWER_BYTES = 128 * 1024 * 1024;

/** Blocks travel as SSZ, and the rest as JSON, which every client takes on every route. */
export function connectTo(spec: Spec, urls: readonly URL[]): NodeAddress[] {
  return urls.map((url, position) => {
    const options = { url: url.href, maxAnswerBytes: MAX_ANSWER_BYTES };
    const ssz = createBeaconClient(spec, options);
    const api = {
      ...createBeaconClient(spec, { ...options, encoding: "json" }),
      produceBlockV3: ssz.produceBlockV3,
      produceBlockV4: ssz.produceBlockV4,
      produceBlockV4WithBuilders: ssz.produceBlockV4WithBuilders,
      publishBlockV2: ssz.publishBlockV2,
      publishBlindedBlockV2: ssz.publishBlindedBlockV2,
      publishExecutionPayloadEnvelope: ssz.publishExecutionPayloadEnvelope,
    };
    // A provider's key is often in the path.
    const isShared = urls.filter(({ origin }) => origin === url.origin).length > 1;
    return { name: isShared ? `${url.origin}#${position + 1}` : url.origin, api };
  });
}
