// Times what validators ask of a node of mainnet's size, over HTTP on loopback, against `cresset replay` of its chain.
// Arguments go to the chain's generator, such as `--validators 230000 --active 100000`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createBeaconClient } from "@cresset/api";
import { startBeaconApi } from "@cresset/api-server";
import { Chain, Pools, Producer } from "@cresset/chain";
import { BlsPool, G2_POINT_AT_INFINITY } from "@cresset/crypto";
import type { ExecutionEngine, Payload } from "@cresset/execution";
import { decodeSignedBlock, ManualClock, narrow, networkFromFolder, type SignedBlock } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { activeIndicesAt, SharedCaches } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { pino } from "pino";
import { Registry } from "prom-client";
import { chainFolder, replay } from "./bench-chain.ts";
import { fillSyncPool, fillVotePool } from "./bench-pools.ts";

const MOST_TIMES_A_BLOCK = 5;
const DUTY_VALIDATORS = 10_000;
const RUNS = 9;

const folder = chainFolder(process.argv.slice(2));
console.log("Replaying");
const { block_ms: blockMs, signatures_ms: signaturesMs } = replay(folder);
if (blockMs === null || signaturesMs === null) throw new Error("The chain has no blocks");

const { spec } = networkFromFolder(folder);
const readBlock = (path: string): SignedBlock =>
  decodeSignedBlock(spec, new Uint8Array(readFileSync(join(folder, path))));
const blocks = readdirSync(join(folder, "blocks"))
  .map((name) => readBlock(`blocks/${name}`))
  .sort((left, right) => Number(left.message.slot - right.message.slot));
// The proposal is for the last slot of an epoch, when the pool holds the most.
const next = blocks.findLast(({ message }) => narrow(message.slot + 1n) % spec.preset.SLOTS_PER_EPOCH === 0)?.message;
if (next === undefined || !("executionPayload" in next.body)) throw new Error("The chain is too short");
const slot = narrow(next.slot);

/** It takes no time, and hands over the chain's own payload of that slot. */
function instantEngine(payload: Payload): ExecutionEngine {
  return {
    status: "online",
    newPayload: async () => ({ status: "VALID" }),
    forkchoiceUpdated: async () => ({ status: "VALID", payloadId: "0x01" }),
    getPayload: async () => ({ payload, value: 0n, blobsBundle: { commitments: [], proofs: [], blobs: [] } }),
    powBlock: async () => undefined,
  };
}

console.log("Importing the chain");
const state = decodeState(spec, readFileSync(join(folder, "anchor_state.ssz")));
const clock = new ManualClock(Number(spec.timestampAt(state.genesisTime, slot - 1)) * 1000);
const [caches, registry, log] = [new SharedCaches(), new Registry(), pino({ level: "warn" })];
const verifier = new BlsPool(caches.keyTable);
const store = await ChainStore.openOn(memoryMedium(), {
  name: "bench",
  genesisForkVersion: spec.config.GENESIS_FORK_VERSION,
});
const engine = instantEngine(next.body.executionPayload);
const chain = await Chain.start(
  { spec, clock, store, caches, verifier, engine, log, registry },
  { state, block: readBlock("anchor_block.ssz") },
);
for (const block of blocks.filter(({ message }) => message.slot < slot)) {
  const verdict = await chain.importBlock(block, "sync");
  if (verdict.kind !== "accept") throw new Error(`Slot ${block.message.slot}: ${JSON.stringify(verdict)}`);
}
const pools = new Pools({ chain, verifier, registry });
const producer = new Producer({ chain, pools, verifier, feeRecipient: new Uint8Array(20).fill(1), log, registry });
const aggregates = await fillVotePool(chain, pools, producer);
fillSyncPool(chain, pools);
clock.set(chain.clock.startOf(slot));
await chain.idle();

const unused = (): never => {
  throw new Error("The benchmark has no network");
};
const { url } = await startBeaconApi(
  { address: "127.0.0.1", port: 0 },
  {
    ...{ chain, pools, producer, registry, logger: log, version: "bench" },
    clientVersion: { code: "CR", name: "Cresset", version: "bench", commit: new Uint8Array(4) },
    network: { identity: unused, knownPeers: unused },
    gossip: { publish: unused, addAttesterDuties: unused, addSyncDuties: unused },
    sync: { status: () => ({ state: "synced" }) },
  },
);
const api = createBeaconClient(spec, { url });

async function timeOf(call: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await call();
  return performance.now() - start;
}

function report(name: string, times: readonly number[]): number {
  const sorted = times.toSorted((left, right) => left - right);
  const [median, slowest] = [sorted[Math.floor(sorted.length / 2)], sorted[sorted.length - 1]];
  console.log(
    `${name.padEnd(44)} median ${median.toFixed(1).padStart(7)} ms, slowest ${slowest.toFixed(1).padStart(7)} ms`,
  );
  return median;
}

async function measure(name: string, call: () => Promise<unknown>): Promise<number> {
  const times: number[] = [];
  for (let run = 0; run < RUNS; run++) times.push(await timeOf(call));
  return report(name, times);
}

const request = { slot, randaoReveal: G2_POINT_AT_INFINITY, skipRandaoVerification: true };
let voters = 0;
const productionMs = await measure("A block from a full pool", async () => {
  const { data } = await api.produceBlockV3(request);
  const { attestations } = "block" in data ? data.block.body : data.body;
  voters = attestations.reduce((total, { aggregationBits }) => total + aggregationBits.getTrueBitIndexes().length, 0);
});
const epoch = spec.epochAt(slot);
const body = [...activeIndicesAt(chain.head.state, epoch).subarray(0, DUTY_VALIDATORS)];
await measure(`Attester duties of ${body.length} validators`, () => api.getAttesterDuties({ epoch, body }));
await measure("Attestation data", () => api.produceAttestationData({ slot }));

const download =
  'require("node:http").get(process.argv[1], (answer) => { process.exitCode = Number(answer.statusCode !== 200); answer.resume(); })';
const reader = spawn(process.execPath, ["-e", download, `${url}/eth/v1/beacon/states/head/validators`], {
  stdio: "inherit",
});
const downloaded = timeOf(() => once(reader, "exit"));
const beside: number[] = [];
for (; reader.exitCode === null; await sleep(20)) beside.push(await timeOf(() => api.produceAttestationData({ slot })));
if (reader.exitCode !== 0) throw new Error("The validator list was not served");
report("Attestation data beside the validator list", beside);

const ratio = productionMs / (blockMs + signaturesMs);
const allowed = MOST_TIMES_A_BLOCK * blockMs + signaturesMs;
console.log(
  `\nThe list took ${((await downloaded) / 1000).toFixed(1)} s. The pool held ${aggregates} aggregates, and the block ${voters} votes.`,
);
console.log(
  `block_ms is ${blockMs} and signatures_ms ${signaturesMs}: production takes ${ratio.toFixed(2)} times their sum.`,
);
console.log(`The target is under ${MOST_TIMES_A_BLOCK} times block_ms, plus signatures_ms: ${allowed.toFixed(0)} ms`);
process.exit(productionMs < allowed ? 0 : 1);
