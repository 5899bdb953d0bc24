// What a node promises its peers, and what it serves them, seen from the other end of a socket.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ENR } from "@chainsafe/enr";
import { createBeaconClient } from "@cresset/api";
import { startBeaconApi } from "@cresset/api-server";
import { claimOf, Pools, Producer } from "@cresset/chain";
import { fromHex, sharedKzg, toHex } from "@cresset/crypto";
import { P2p } from "@cresset/p2p";
import { columnsOfGroups, custodyGroups } from "@cresset/spec";
import { buildBlobSidecars, buildColumns, columnFrameOf, latestBlockRoot } from "@cresset/state-transition";
import { pino } from "pino";
import { Registry } from "prom-client";
import { beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { build, genesisOf, KEYS } from "../../chain/test/support/block-builder.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { statusOf } from "../src/network/chain-status.ts";
import { startNetwork } from "../src/network/network.ts";

const until = (condition) => vi.waitUntil(condition, { timeout: 200_000, interval: 20 });
const logger = pino({ level: process.env.TEST_LOG ?? "silent" });
const LOOPBACK = { agent: "test", listenAddresses: ["127.0.0.1"], port: 0, disableQuic: true };
const onFailure = (error) => expect.unreachable(error.message);
const blob = Uint8Array.from({ length: 131_072 }, (_, at) => (at % 32 === 0 ? 0 : at % 251));
let commitment: Uint8Array;
let blobProof: Uint8Array;
let cellProofs: Uint8Array[];

beforeAll(async () => {
  commitment = await sharedKzg().blobToCommitment(blob);
  blobProof = await sharedKzg().computeBlobProof(blob, commitment);
  cellProofs = (await sharedKzg().computeCellsAndProofs(blob)).proofs;
}, 200_000);

/** Every slot has a block, and those in `blobSlots` have two blobs. */
async function chainOf(genesis, length, blobSlots) {
  const { spec } = genesis.state;
  const sidecarsOf = ({ block, state }) =>
    state.forkName === "electra"
      ? buildBlobSidecars(spec, block, [blob, blob], [blobProof, blobProof])
      : buildColumns(sharedKzg(), columnFrameOf(spec, block), [blob, blob], [...cellProofs, ...cellProofs]);
  const chain = [genesis];
  for (let slot = 1; slot <= length; slot++) {
    const hasBlobs = blobSlots.includes(slot);
    const built = build(chain.at(-1), slot, { blobs: hasBlobs ? [commitment, commitment] : [] });
    chain.push({ ...built, sidecars: hasBlobs ? await sidecarsOf(built) : [] });
  }
  return chain;
}

/** Imports each block with no more sidecars than the node asks for. */
async function feed(node, blocks) {
  for (const built of blocks) {
    if (node.chain.clock.currentSlot < built.slot) await node.setSlot(built.slot);
    const claim = claimOf(node.spec, built.block);
    const deliveries = node.chain.sidecars
      .required(claim)
      .map((at) => ({ sidecar: built.sidecars[at], origin: "test" }));
    await node.chain.sidecars.receive(claim, deliveries, "sync");
    await node.sync(built);
  }
}

async function serve({ chain, verifier }, options = {}) {
  const registry = new Registry();
  const pools = new Pools({ chain, verifier, registry });
  const parts = { chain, pools, logger, registry };
  const network = await startNetwork({ ...parts, options: { ...LOOPBACK, ...options }, onFailure });
  onTestFinished(() => network.close());
  return { ...parts, network };
}

/** A peer that holds nothing, and only asks. */
async function askerOf({ chain, network }) {
  const { peerId, addresses } = network.identity();
  const zero = new Uint8Array(32);
  const status = { finalizedRoot: zero, finalizedEpoch: 0n, headRoot: zero, headSlot: 0n, earliestAvailableSlot: 0n };
  const p2p = new P2p(
    { ...LOOPBACK, staticPeers: addresses },
    {
      slotClock: chain.clock,
      genesisValidatorsRoot: chain.genesisValidatorsRoot,
      handlers: { status: () => status, conflictsWithFinality: async () => false, onPeerStatus() {}, onPeerGone() {} },
      responders: {},
      validators: {},
      logger,
      registry: new Registry(),
      onFailure,
    },
  );
  onTestFinished(() => p2p.close());
  p2p.setCustody(0, []);
  await p2p.start();
  await until(() => p2p.peers()[0]?.columns);
  const ask = (name, request) => p2p.request(peerId, name, request);
  const askStatus = () => ask("statusV2", { ...status, forkDigest: p2p.peers()[0].status.forkDigest });
  return { ask, askStatus };
}

/** The same validators, with 128 ETH each. */
function withStakeOf4096({ state }) {
  for (const index of KEYS.keys()) {
    state.validators.setWithdrawalCredentials(index, new Uint8Array(32).fill(2, 0, 1));
    state.validators.effectiveBalance.set(index, 128e9);
    state.balances.set(index, 128e9);
  }
  return { state, root: toHex(latestBlockRoot(state)), slot: 0 };
}

describe.each(["fulu", "gloas"])("a node under %s that gets 4,096 ETH of validators mid-run", (fork) => {
  it("serves every advertised column for every advertised slot, through a restart and backfill", async () => {
    const genesis = withStakeOf4096(genesisOf(fork));
    const { spec } = genesis.state;
    const blocks = await chainOf(genesis, 42, [3, 15, 16, 20]);
    const folder = mkdtempSync(join(tmpdir(), "cresset-custody-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const options = { keyFile: join(folder, "node.key"), backfill: { isUnpaced: true } };
    const node = await TestNode.start(genesis);
    let served = await serve(node, options);
    let asker = await askerOf(served);

    async function expectPromiseKept(count, earliestSlot) {
      const record = ENR.decodeTxt(served.network.identity().enr);
      const [{ custodyGroupCount }] = (await asker.ask("metadataV3")).values;
      const [{ earliestAvailableSlot, headSlot }] = (await asker.askStatus()).values;
      expect([record.kvs.get("cgc")[0], Number(custodyGroupCount), Number(earliestAvailableSlot)]).toEqual([
        count,
        count,
        earliestSlot,
      ]);
      const columns = columnsOfGroups(spec, custodyGroups(spec, BigInt(`0x${record.nodeId}`), count));
      const request = { startSlot: earliestAvailableSlot, count: 64n, columns: columns.map(BigInt) };
      const promised = blocks
        .slice(Math.max(1, earliestSlot), Number(headSlot) + 1)
        .flatMap(({ sidecars }) => sidecars.filter((_, index) => columns.includes(index)));
      const type = spec.typeOf(fork, "DataColumnSidecar");
      const encoded = (sidecars) => sidecars.map((sidecar) => toHex(type.serialize(sidecar)));
      expect(promised).not.toEqual([]);
      expect(encoded((await asker.ask("columnsByRange", request)).values)).toEqual(encoded(promised));
    }

    await feed(node, blocks.slice(1, 11));
    await expectPromiseKept(4, 0);
    const { network } = served;
    const producer = new Producer({ ...served, verifier: node.verifier, log: logger });
    const parts = { ...served, producer, gossip: network.gossip, sync: { status: network.syncStatus }, version: "" };
    const server = await startBeaconApi({ address: "127.0.0.1", port: 0 }, parts);
    const body = KEYS.map((_, validatorIndex) => ({ validatorIndex, feeRecipient: new Uint8Array(20) }));
    await createBeaconClient(spec, { url: server.url }).prepareBeaconProposer({ body });
    await server.close();
    await node.chain.idle();

    await feed(node, blocks.slice(11, 16));
    await expectPromiseKept(4, 0);
    await feed(node, blocks.slice(16, 21));
    await expectPromiseKept(128, 16);
    const early = { startSlot: 0n, count: 20n, columns: [...Array(128).keys()].map(BigInt) };
    expect(await asker.ask("columnsByRange", early)).toMatchObject({ failure: "unavailable" });

    await network.close();
    await node.crash();
    await feed(node, blocks.slice(21));
    served = await serve(node, options);
    asker = await askerOf(served);
    await expectPromiseKept(128, 16);

    const source = await TestNode.start(genesis);
    await source.chain.custody.adopt(1n, "supernode");
    await feed(source, blocks.slice(1));
    await serve(source, { staticPeers: served.network.identity().addresses });
    await until(() => statusOf(node.chain).earliestAvailableSlot === 0n);
    await expectPromiseKept(128, 0);
  }, 400_000);
});

it("serves blobs until Fulu and columns from then on, each once and only by its own protocols", async () => {
  const genesis = genesisOf("electra", { fulu: 1 });
  const blocks = await chainOf(genesis, 10, [6, 7, 8]);
  const node = await TestNode.start(genesis, 10);
  const served = await serve(node, { custody: "supernode" });
  await feed(node, blocks.slice(1));
  const { ask } = await askerOf(served);
  const idsIn = async (name, request) =>
    (await ask(name, request)).values.map(
      ({ signedBlockHeader, index }) => `${signedBlockHeader.message.slot}:${index}`,
    );
  const blockRoot = (slot) => fromHex(blocks[slot].root);
  const range = { startSlot: 0n, count: 32n };

  expect(await idsIn("blobsByRange", range)).toEqual(["6:0", "6:1", "7:0", "7:1"]);
  expect(await idsIn("blobsByRange", { startSlot: 2n ** 64n - 1n, count: 2n })).toEqual([]);
  expect(await idsIn("columnsByRange", { ...range, columns: [9n, 1n, 9n] })).toEqual(["8:1", "8:9"]);
  const blobs = [7, 7, 8, 5].map((slot) => ({ blockRoot: blockRoot(slot), index: 1n }));
  expect(await idsIn("blobsByRoot", [...blobs, { blockRoot: blockRoot(6), index: 2n ** 64n - 1n }])).toEqual(["7:1"]);
  const columns = [7, 8, 8, 9].map((slot) => ({ blockRoot: blockRoot(slot), columns: [0n, 127n] }));
  expect(await idsIn("columnsByRoot", columns)).toEqual(["8:0", "8:127"]);
});
