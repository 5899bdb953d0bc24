import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fromHex, toHex } from "@cresset/crypto";
import { blockRootOf, builtInConfig, readConfigFile, Spec } from "@cresset/spec";
import { beforeAll, describe, expect, it } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";
import { ForkDigests } from "../src/fork-digests.ts";
import { allTopics, TOPICS } from "../src/gossip/topics.ts";
import { protocolTable } from "../src/reqresp/protocols.ts";
import { decodeChunk } from "../src/reqresp/requester.ts";
import { wireProtocols } from "../src/reqresp/wire-protocols.ts";
import { ByteReader } from "../src/wire/byte-reader.ts";
import { readChunk } from "../src/wire/chunks.ts";
import { decompressBlock } from "../src/wire/snappy.ts";

describe.runIf(hasSharedData("Prysm's recorded bytes"))("Prysm's recorded bytes", () => {
  let folder: string;
  let spec: Spec;
  let digests: ForkDigests;
  let index: { fork_digest: string; reqresp: Record<string, string>[]; gossip: Record<string, string>[] };
  let roots: { slot: number; block_root: string }[];
  const read = (path: string) => new Uint8Array(readFileSync(join(folder, path)));
  const recorded = (block) => ({
    slot: Number(block.message.slot),
    block_root: toHex(blockRootOf(spec, block.message)),
  });

  beforeAll(() => {
    folder = join(unpackShared("chains/prysm-geth.tar.xz"), "prysm-geth");
    spec = new Spec(builtInConfig("mainnet"), readConfigFile(join(folder, "config.yaml")));
    digests = new ForkDigests(spec, read("genesis.ssz").slice(8, 40));
    index = JSON.parse(readFileSync(join(folder, "wire/index.json"), "utf8"));
    roots = JSON.parse(readFileSync(join(folder, "roots.json"), "utf8"));
  });

  async function exchange(name: string) {
    const entry = index.reqresp.find(({ response }) => response === `reqresp/${name}.response`);
    const table = protocolTable(spec);
    const protocol = Object.values(table).find(({ id }) => id === entry.protocol);
    const wire = wireProtocols(spec, table).find(({ id }) => id === entry.protocol);
    const reader = new ByteReader(
      (async function* () {
        for (const byte of read(`wire/${entry.response}`)) yield Uint8Array.of(byte);
      })(),
    );
    const values = [];
    while (!(await reader.atEnd())) {
      const chunk = await readChunk(reader, wire.response);
      values.push("code" in chunk ? chunk : decodeChunk(protocol.response, digests, chunk));
    }
    return { request: protocol.request?.deserialize(fromHex(entry.request_ssz)), values };
  }

  it("hold a status, a ping and metadata", async () => {
    const [status] = (await exchange("status")).values;
    expect(toHex(status.forkDigest)).toBe(index.fork_digest);
    expect(status.forkDigest).toEqual(digests.atSlot(status.headSlot).digest);
    expect(roots).toContainEqual(
      expect.objectContaining({ slot: Number(status.headSlot), block_root: toHex(status.headRoot) }),
    );
    const [metadata] = (await exchange("metadata")).values;
    expect(metadata.custodyGroupCount).toBe(128n);
    expect((await exchange("ping")).values).toEqual([metadata.seqNumber]);
  });

  it("hold blocks by range across the Fulu fork, blocks by root, and an error", async () => {
    const range = await exchange("blocks_by_range_across_fork");
    expect(range.request).toEqual({ startSlot: 24n, count: 16n, step: 1n });
    expect(roots.filter(({ slot }) => slot >= 24 && slot < 40)).toMatchObject(range.values.map(recorded));
    const byRoot = await exchange("blocks_by_root");
    expect(byRoot.values.map((block) => recorded(block).block_root)).toEqual([toHex(byRoot.request[0])]);
    expect((await exchange("blocks_by_range_zero_count")).values).toEqual([{ code: 1, message: expect.any(String) }]);
  });

  it("hold gossip blocks on our topic", () => {
    const messages = index.gossip.filter(({ topic }) => topic.includes("/beacon_block/"));
    expect(messages).toHaveLength(4);
    for (const message of messages) {
      const topic = allTopics(digests).find(({ id }) => id === message.topic);
      const bytes = decompressBlock(read(`wire/${message.data}`), topic.maxSize);
      const block = TOPICS.beacon_block.typeAt(spec, topic.period.fork).deserialize(bytes);
      expect(roots).toContainEqual(expect.objectContaining(recorded(block)));
    }
  });
});
