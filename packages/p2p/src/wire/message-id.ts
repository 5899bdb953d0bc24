import { hash } from "node:crypto";
import type { WireTopic } from "../gossip/calls.ts";

/** The id of a gossip message that decompressed. One that does not is dropped before it needs an id. */
export function messageId(
  validSnappyDomain: Uint8Array,
  topic: Pick<WireTopic, "id" | "idCoversTopic">,
  decompressed: Uint8Array,
): Uint8Array {
  const name = topic.idCoversTopic ? Buffer.from(topic.id) : new Uint8Array(0);
  const length = Buffer.allocUnsafe(topic.idCoversTopic ? 8 : 0).fill(0);
  if (topic.idCoversTopic) length.writeUInt32LE(name.length);
  // For a vote, copying it costs far less than the object that would hash it in parts.
  return hash("sha256", Buffer.concat([validSnappyDomain, length, name, decompressed]), "buffer").subarray(0, 20);
}
