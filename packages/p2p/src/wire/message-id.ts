import { createHash } from "node:crypto";
import type { WireTopic } from "../gossip/calls.ts";

/** The id of a gossip message that decompressed. One that does not is dropped before it needs an id. */
export function messageId(
  validSnappyDomain: Uint8Array,
  topic: Pick<WireTopic, "id" | "idCoversTopic">,
  decompressed: Uint8Array,
): Uint8Array {
  const hash = createHash("sha256").update(validSnappyDomain);
  if (topic.idCoversTopic) {
    const length = Buffer.alloc(8);
    length.writeUInt32LE(Buffer.byteLength(topic.id));
    hash.update(length).update(topic.id);
  }
  return hash.update(decompressed).digest().subarray(0, 20);
}
