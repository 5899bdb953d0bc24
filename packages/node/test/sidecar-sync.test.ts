// Sync of real blobs and columns between nodes on loopback.
import { claimOf, Pools } from "@cresset/chain";
import { sharedKzg } from "@cresset/crypto";
import { buildBlobSidecars, buildColumns, columnFrameOf } from "@cresset/state-transition";
import { pino } from "pino";
import { Registry } from "prom-client";
import { beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { build, genesisOf } from "../../chain/test/support/block-builder.ts";
import { scrubAll } from "../../chain/test/support/stored-chain.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { damageFile, filesIn } from "../../storage/test/failing-medium.ts";
import { startNetwork } from "../src/network/network.ts";

/** Fulu starts at slot 8, and Gloas at slot 16. */
const genesis = genesisOf("electra", { fulu: 1, gloas: 2 });
const { spec } = genesis.state;
const BLOB_SLOTS = [3, 10, 18];
const chain = [genesis];

beforeAll(async () => {
  const kzg = sharedKzg();
  const blob = Uint8Array.from({ length: 131_072 }, (_, at) => (at % 32 === 0 ? 0 : at % 241));
  const commitment = await kzg.blobToCommitment(blob);
  const { proofs } = await kzg.computeCellsAndProofs(blob);
  for (let slot = 1; slot <= 20; slot++) {
    chain.push(build(chain.at(-1), slot, { blobs: BLOB_SLOTS.includes(slot) ? [commitment] : [] }));
  }
  chain[3].sidecars = buildBlobSidecars(spec, chain[3].block, [blob], [await kzg.computeBlobProof(blob, commitment)]);
  for (const built of [chain[10], chain[18]]) {
    built.sidecars = await buildColumns(kzg, columnFrameOf(spec, built.block), [blob], proofs);
  }
}, 200_000);

async function startNode(slot, { custody, staticPeers = [] } = {}) {
  const node = await TestNode.start(genesis, slot);
  const [faults, registry] = [[], new Registry()];
  const write = (line) => line.includes("A peer is at fault") && faults.push(JSON.parse(line).rule);
  const network = await startNetwork({
    chain: node.chain,
    pools: new Pools({ chain: node.chain, verifier: node.verifier, registry }),
    options: { agent: "test", listenAddresses: ["127.0.0.1"], port: 0, disableQuic: true, staticPeers, custody },
    logger: pino({ level: "debug" }, { write }),
    registry,
    onFailure: (error) => expect.unreachable(error.message),
  });
  onTestFinished(() => network.close());
  const requests = async () =>
    (await registry.getSingleMetric("cresset_peer_requests_total").get()).values.map(({ labels }) => labels.protocol);
  return Object.assign(node, { network, faults, requests, addresses: network.identity().addresses });
}

async function feed(node, first, last) {
  for (const built of chain.slice(first, last + 1)) {
    const claim = claimOf(spec, built.block);
    const pieces = node.chain.sidecars.required(claim).map((at) => ({ sidecar: built.sidecars[at], origin: "test" }));
    await node.chain.sidecars.receive(claim, pieces, "sync");
    await node.sync(built);
  }
}

/** Time passes, for retries and rebuilding. */
const until = (node, condition) =>
  vi.waitUntil(
    () => {
      node.clock.set(node.clock.now() + 20);
      return condition();
    },
    { timeout: 200_000, interval: 50 },
  );
const reaches = (node, slot) =>
  until(node, () => node.chain.head.root === chain[slot].root && node.chain.head.payloadStatus === "full");

describe("a late node", () => {
  it.each([
    ["its own columns from a supernode", undefined, "supernode"],
    ["half of the columns from a semi-supernode, and rebuilds the rest", "supernode", "semi-supernode"],
  ])(
    "takes blobs, and then %s",
    async (_name, custody, sourceCustody) => {
      const source = await startNode(20, { custody: sourceCustody });
      await feed(source, 1, 20);
      const late = await startNode(20, { custody, staticPeers: source.addresses });
      await reaches(late, 20);
      expect(await late.store.sidecars.indices(chain[3].root)).toEqual([0]);
      for (const { root } of [chain[10], chain[18]]) {
        expect(await late.store.sidecars.indices(root)).toEqual(late.chain.custody.columns);
      }
      expect([late.faults, source.faults]).toEqual([[], []]);
    },
    300_000,
  );

  it.each([
    ["blobs", 3, "blobsByRoot"],
    ["Fulu columns", 10, "columnsByRoot"],
    ["Gloas payload and columns", 18, "columnsByRoot"],
  ])(
    "looks up a missed parent with its %s",
    async (_name, slot, protocol) => {
      const source = await startNode(slot + 1, { custody: "supernode" });
      await feed(source, 1, slot - 1);
      const late = await startNode(slot + 1, { staticPeers: source.addresses });
      await reaches(late, slot - 1);
      await feed(source, slot, slot);
      // The source's status would otherwise bring the block by range.
      vi.spyOn(source.chain.history, "blocksByRange").mockImplementation(async function* () {});
      const { block, envelope } = chain[slot + 1];
      await late.chain.importBlock(block, "gossip", { origin: source.network.identity().peerId });
      if (envelope) await late.chain.importPayload(envelope, "gossip");
      await reaches(late, slot + 1);
      expect(await late.requests()).toContain(protocol);
    },
    300_000,
  );
});

it("a node fetches damaged blobs and columns again, and serves none of them meanwhile", async () => {
  const source = await startNode(20, { custody: "supernode" });
  await feed(source, 1, 20);
  const node = await startNode(20, { staticPeers: source.addresses });
  await reaches(node, 20);
  const all = () => Promise.all(BLOB_SLOTS.map((slot) => node.chain.sidecars.of(chain[slot])));
  const before = await all();
  damageFile(node.medium.disk, filesIn(node.medium.disk, "sidecars")[0], "cut", 0.1);
  await expect(all()).rejects.toThrow("is damaged");
  await scrubAll(node);
  await until(node, () => node.chain.losses.count === 0);
  expect([await all(), node.findings.length]).toEqual([before, 1 + 2 * node.chain.custody.columns.length]);
  expect([node.faults, source.faults]).toEqual([[], []]);
}, 300_000);
