import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { builtInConfig, computeSubnetForAttestation, readConfigFile, Spec } from "@cresset/spec";
import { expect, it } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";
import { ForkDigests } from "../src/fork-digests.ts";
import { allTopics, TOPICS } from "../src/gossip/topics.ts";
import { messageId } from "../src/wire/message-id.ts";
import { decompressBlock } from "../src/wire/snappy.ts";

it.runIf(hasSharedData("Prysm's recorded gossip"))("Prysm's gossip fits our topics, limits, types and subnets", () => {
  const folder = join(unpackShared("chains/prysm-geth.tar.xz"), "prysm-geth");
  const read = (path: string) => new Uint8Array(readFileSync(join(folder, path)));
  const spec = new Spec(builtInConfig("mainnet"), readConfigFile(join(folder, "config.yaml")));
  const digests = new ForkDigests(spec, read("genesis.ssz").slice(8, 40));
  const topics = allTopics(digests);
  const recorded = JSON.parse(readFileSync(join(folder, "wire/index.json"), "utf8")).gossip.filter(
    ({ topic }) => !/light_client/.test(topic),
  );
  expect(recorded).toHaveLength(22);

  for (const entry of recorded) {
    const topic = topics.find(({ id }) => id === entry.topic);
    const kind = TOPICS[topic.name];
    const bytes = decompressBlock(read(`wire/${entry.data}`), topic.maxSize);
    const type = kind.typeAt(spec, topic.period.fork);
    const message = type.deserialize(bytes);
    expect(type.serialize(message)).toEqual(bytes);
    expect(digests.atSlot(kind.slotOf(message))).toBe(topic.period);
    if (topic.name === "beacon_attestation") {
      expect(computeSubnetForAttestation(spec, 1, Number(message.data.slot), 0)).toBe(topic.subnet);
    }
    if (topic.name === "data_column_sidecar") expect(kind.subnetOf(spec, "fulu", message)).toBe(topic.subnet);
    // The recording has no ids, so this is the specification's formula.
    const prefix = Buffer.from([1, 0, 0, 0, entry.topic.length, 0, 0, 0, 0, 0, 0, 0]);
    const id = createHash("sha256").update(prefix).update(entry.topic).update(bytes).digest().subarray(0, 20);
    expect(messageId(spec.config.MESSAGE_DOMAIN_VALID_SNAPPY, topic, bytes)).toEqual(id);
  }
});
