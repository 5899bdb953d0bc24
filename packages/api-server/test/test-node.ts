import { createBeaconClient } from "@cresset/api";
import { startBeaconApi } from "@cresset/api-server";
import { Chain, Pools, Producer } from "@cresset/chain";
import { BlsPool } from "@cresset/crypto";
import { BitArray, ManualClock } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { pino } from "pino";
import { Registry } from "prom-client";

export const logger = pino({ level: process.env.TEST_LOG ?? "silent" });
export const LOOPBACK = { address: "127.0.0.1", port: 0 };
export const PEER = "16Uiu2HAmQn8xvHvYbCuWVtRnRgcBTgYUNzFAFrHnBeVvWoQrYqzp";

/** An engine that gives one answer to everything. */
export function engineSaying(status) {
  const answer = async () => ({ status });
  return { status: "online", newPayload: answer, forkchoiceUpdated: answer, powBlock: async () => undefined };
}

/** A real chain behind the real server, on a clock that the test sets. The network only records what it is given. */
export async function startNode({
  state,
  block,
  engine,
  now = Number(state.genesisTime) * 1000,
  availability,
  builder,
  fastConfirmation,
}) {
  const { spec } = state;
  const clock = new ManualClock(now);
  const registry = new Registry();
  const caches = new SharedCaches();
  const verifier = new BlsPool(caches.keyTable, 1);
  const identity = { name: spec.config.CONFIG_NAME, genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
  const store = await ChainStore.openOn(memoryMedium(), identity);
  const options = {
    spec,
    clock,
    store,
    caches,
    verifier,
    engine,
    availability,
    fastConfirmation,
    log: logger,
    registry,
  };
  const chain = await Chain.start(options, { state, block });

  const published = [];
  const metadata = {
    seqNumber: 1n,
    attnets: BitArray.fromBitLen(64),
    syncnets: BitArray.fromBitLen(4),
    custodyGroupCount: 4n,
  };
  const network = {
    identity: () => ({
      peerId: PEER,
      enr: "enr:-test",
      addresses: [`/ip4/127.0.0.1/tcp/9000/p2p/${PEER}`],
      discoveryAddresses: [`/ip4/127.0.0.1/udp/9000/p2p/${PEER}`],
      metadata,
    }),
    knownPeers: () => [
      { peer: PEER, address: "/ip4/127.0.0.1/tcp/9001", direction: "inbound", state: "connected" },
      {
        peer: "former",
        enr: "enr:-former",
        address: "/ip6/::1/tcp/9002",
        direction: "outbound",
        state: "disconnected",
      },
    ],
  };
  const subnetDuties = { attesters: [], sync: [] };
  const gossip = {
    publish: async (topic, message, subnet) => published.push({ topic, message, subnet }),
    addAttesterDuties: (duties) => subnetDuties.attesters.push(...duties),
    addSyncDuties: (duties) => subnetDuties.sync.push(...duties),
  };
  const sync = { state: "synced", status: () => sync };
  const pools = new Pools({ chain, verifier, registry });
  const clientVersion = { code: "CR", name: "Cresset", version: "test", commit: Uint8Array.of(1, 2, 3, 4) };
  const producer = new Producer({ chain, pools, verifier, version: clientVersion, builder, log: logger, registry });
  const parts = {
    chain,
    pools,
    producer,
    network,
    gossip,
    sync,
    version: "Cresset/test",
    clientVersion,
    logger,
    registry,
  };
  const server = await startBeaconApi(LOOPBACK, parts);

  return {
    spec,
    chain,
    store,
    verifier,
    pools,
    producer,
    sync,
    registry,
    gossip,
    published,
    subnetDuties,
    url: server.url,
    api: createBeaconClient(spec, { url: server.url }),
    get: async (path) => (await fetch(server.url + path)).json(),
    goTo: (slot, offset = 0) => clock.set(chain.clock.startOf(slot) + offset),
    async close() {
      await server.close();
      await chain.close();
      await verifier.close();
      await store.close();
    },
  };
}

export type TestNode = Awaited<ReturnType<typeof startNode>>;
