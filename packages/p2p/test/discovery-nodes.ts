// Discovery nodes on loopback, for tests.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ENR } from "@chainsafe/enr";
import { BitArray } from "@chainsafe/ssz";
import { localSpec, ManualClock, SlotClock } from "@cresset/spec";
import pino from "pino";
import { Registry } from "prom-client";
import { expect, onTestFinished } from "vitest";
import { Discovery } from "../src/discovery/discovery.ts";
import { loadNodeKey, nodeIdOf } from "../src/node-key.ts";

export const GENESIS_TIME = 1_700_000_000;
export const ROOT = new Uint8Array(32).fill(7);
export const spec = localSpec({ preset: "minimal", fork: "fulu" });

export const until = (condition) => expect.poll(condition, { timeout: 60_000, interval: 20 }).toBeTruthy();

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "cresset-discovery-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

export function metadataOf({ attnets = [], syncnets = [], groups = 4n } = {}) {
  const bits = (set, length) => BitArray.fromBoolArray(Array.from({ length }, (_, index) => set.includes(index)));
  return { seqNumber: 0n, attnets: bits(attnets, 64), syncnets: bits(syncnets, 4), custodyGroupCount: groups };
}

export function recordingLogger() {
  const lines = [];
  return { lines, logger: pino({ level: "debug" }, { write: (line) => lines.push(JSON.parse(line)) }) };
}

/** Nothing listens on the TCP and QUIC ports that it advertises, and nothing dials them. */
export async function startNode(options = {}, setup = {}) {
  const { root = ROOT, clock = new ManualClock(GENESIS_TIME * 1000), isBootNode = false, resolveHost } = setup;
  const key = setup.key ?? (await loadNodeKey(undefined));
  const { listenAddresses = ["127.0.0.1"] } = options;
  const slotClock = new SlotClock(setup.spec ?? spec, GENESIS_TIME, clock);
  const { lines, logger } = recordingLogger();
  const registry = new Registry();
  const found = new Map();
  const discovery = new Discovery(
    { port: 0, enablePrivateDiscovery: true, disableUpnp: true, ...options, listenAddresses },
    {
      chain: isBootNode ? { spec, clock } : { slotClock, genesisValidatorsRoot: root },
      logger,
      registry,
      resolveHost,
      gatewaySearch: setup.gatewaySearch,
      onCandidate: (candidate) => found.set(candidate.nodeId, candidate),
      onFailure: (error) => expect.unreachable(error.message),
    },
  );
  onTestFinished(() => discovery.close());
  const listeners = listenAddresses.flatMap((host) => [
    { transport: "tcp", host: setup.advertisedHost ?? host, port: 9000 },
    { transport: "quic", host: setup.advertisedHost ?? host, port: 9001 },
  ]);
  await discovery.start(isBootNode ? { key, listeners: [] } : { key, listeners, metadata: metadataOf(setup) });
  return {
    discovery,
    key,
    clock,
    slotClock,
    found,
    lines,
    id: nodeIdOf(key),
    record: () => ENR.decodeTxt(discovery.record),
    metric: async (name, reason) => {
      const { values } = await registry.getSingleMetric(`cresset_discovery_${name}`).get();
      return values.find(({ labels }) => labels.reason === reason)?.value ?? 0;
    },
  };
}
