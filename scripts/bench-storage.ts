// Restarts, old states and disk use at mainnet's size, against the replays of the same run. It needs Linux, and 5 GB in
// the temporary folder. Arguments go to the chain's generator, such as `--validators 230000 --active 100000`.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Chain, StoredStates } from "@cresset/chain";
import { BlsPool, sha256, toHex, uint64Bytes } from "@cresset/crypto";
import { decodeSignedBlock, ManualClock, narrow, networkFromFolder } from "@cresset/spec";
import { type BeaconState, decodeState } from "@cresset/state";
import { SharedCaches } from "@cresset/state-transition";
import { Batch, ChainStore, type HistoryRecord, SLOTS_PER_SEGMENT } from "@cresset/storage";
import { pino } from "pino";
import { Registry } from "prom-client";
import { historyRecord } from "../packages/chain/src/history/engine-payloads.ts";
import { makeSlim } from "../packages/chain/src/history/outline.ts";
import { BASELINE, chainFolder, replay, report } from "./bench-chain.ts";
import { measureLayers } from "./bench-storage-layers.ts";
import { BenchNode, startEngine } from "./bench-storage-node.ts";

const LIVED_EPOCHS = 360;
const EPOCHS_PER_YEAR = (365 * 86_400) / 384;
const RETAINED_EPOCHS = 33_024;
const RUNS = 3;

const source = chainFolder(process.argv.slice(2));
const work = mkdtempSync(join(tmpdir(), "cresset-bench-storage-"));
const { spec } = networkFromFolder(source);
const read = (path: string): Uint8Array => new Uint8Array(readFileSync(join(source, path)));
const anchorState = (): BeaconState => decodeState(spec, read("anchor_state.ssz"));
const blocks = readdirSync(join(source, "blocks"))
  .sort()
  .map((name) => read(`blocks/${name}`));
const slotOf = (bytes: Uint8Array): number => narrow(decodeSignedBlock(spec, bytes).message.slot);
const [anchorSlot, lastSlot] = [slotOf(read("anchor_block.ssz")), slotOf(blocks[blocks.length - 1])];
const genesisTime = narrow(anchorState().genesisTime);
const timeOf = (slot: number): number => genesisTime * 1000 + slot * spec.config.SLOT_DURATION_MS;
const openStore = (name: string): Promise<ChainStore> =>
  ChainStore.open(join(work, name, "chain"), { name: "bench", genesisForkVersion: spec.config.GENESIS_FORK_VERSION });
const median = (values: readonly number[]): number =>
  values.toSorted((left, right) => left - right)[values.length >> 1];
const mean = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length;
const print = (name: string, text: string): void => console.log(`${name.padEnd(64)}${text}`);
const seconds = (milliseconds: number): string => `${(milliseconds / 1000).toFixed(2)} s`;

/** Leaves "crashed" as a kill at the worst moment would: in an epoch's last slot, with all its blocks to replay. */
async function prepareFolder(): Promise<void> {
  const [store, caches] = [await openStore("source"), new SharedCaches()];
  const [verifier, clock] = [new BlsPool(caches.keyTable), new ManualClock(timeOf(anchorSlot))];
  const valid = async (): Promise<{ status: "VALID" }> => ({ status: "VALID" });
  const unused = (): never => {
    throw new Error("The benchmark builds nothing");
  };
  const engine = {
    status: "online",
    newPayload: valid,
    forkchoiceUpdated: valid,
    getPayload: unused,
    powBlock: unused,
  } as const;
  const parts = {
    spec,
    clock,
    store,
    caches,
    verifier,
    engine,
    log: pino({ level: "warn" }),
    registry: new Registry(),
  };
  const block = decodeSignedBlock(spec, read("anchor_block.ssz"));
  const chain = await Chain.start({ ...parts, retention: { archive: true } }, { state: anchorState(), block });
  for (const bytes of blocks.slice(0, -1)) {
    clock.set(timeOf(slotOf(bytes)));
    const verdict = await chain.importBlock(decodeSignedBlock(spec, bytes), "sync");
    if (verdict.kind !== "accept") throw new Error(JSON.stringify(verdict));
    clock.set(timeOf(slotOf(bytes) + 0.8));
    await chain.idle();
  }
  cpSync(join(work, "source"), join(work, "crashed"), { recursive: true });
  await chain.close();
  await Promise.all([store.close(), verifier.close()]);
}

function recordsOf(bytes: Uint8Array, slot: number): Record<"whole" | "slim", HistoryRecord> {
  const whole = historyRecord(spec, "block", { slot, root: toHex(sha256(uint64Bytes(slot))) }, bytes);
  return { whole, slim: { ...whole, form: "slim", bytes: makeSlim(spec, "block", bytes) } };
}

/** Made-up finalized blocks below the anchor, with an entry for a column each. */
async function addHistory(name: string, count: number): Promise<void> {
  const store = await openStore(name);
  const { slim } = recordsOf(blocks[0], 0);
  for (let first = anchorSlot - count; first < anchorSlot; first += SLOTS_PER_SEGMENT) {
    const slots = Array.from(
      { length: Math.min(SLOTS_PER_SEGMENT, anchorSlot - first) },
      (_, offset) => first + offset,
    );
    const records = slots.map((slot) => ({ ...slim, slot, root: toHex(sha256(uint64Bytes(slot))) }));
    await store.history.write(
      records,
      records.reduce((batch, record) => batch.putCanonical(record), new Batch()),
    );
    await Promise.all(records.map((record) => store.sidecars.put(record, [{ index: 0, bytes: record.link }])));
  }
  await store.close();
}

const engine = await startEngine(work);

async function startOn(name: string): Promise<{ node: BenchNode; dutyMs: number }> {
  rmSync(join(work, "run"), { recursive: true, force: true });
  cpSync(join(work, name), join(work, "run"), { recursive: true });
  // Otherwise the node's first sync would wait for the whole copy.
  execFileSync("sync");
  // It starts with the slot that follows its head, which begins an epoch.
  const node = new BenchNode(
    ["--testnet-dir", source, "--datadir", join(work, "run"), "--prune-blobs=false", ...engine.flags],
    timeOf(lastSlot),
  );
  const json = { method: "POST", headers: { "content-type": "application/json" } };
  const indices = JSON.stringify(Array.from({ length: 64 }, (_, index) => `${index * 1000}`));
  await node.ask(`/eth/v1/validator/duties/attester/${spec.epochAt(lastSlot)}`, { ...json, body: indices });
  await node.ask(`/eth/v1/validator/attestation_data?slot=${lastSlot}&committee_index=0`);
  return { node, dutyMs: performance.now() - node.startedAt };
}

async function publishLastBlock(node: BenchNode): Promise<void> {
  const headers = { "content-type": "application/octet-stream", "eth-consensus-version": spec.forkAtSlot(lastSlot) };
  await node.ask("/eth/v2/beacon/blocks", { method: "POST", headers, body: Buffer.from(blocks[blocks.length - 1]) });
}

async function measureStarts(title: string, name: string): Promise<{ dutyMs: number; peakMiB: number }> {
  const runs: { dutyMs: number; blockMs: number; peakMiB: number }[] = [];
  while (runs.length < RUNS) {
    const { node, dutyMs } = await startOn(name);
    await publishLastBlock(node);
    runs.push({ dutyMs, blockMs: performance.now() - node.startedAt, peakMiB: node.peakMiB });
    await node.stop("SIGKILL");
  }
  const [dutyMs, blockMs, peakMiB] = (["dutyMs", "blockMs", "peakMiB"] as const).map((key) =>
    median(runs.map((run) => run[key])),
  );
  print(title, `first duty ${seconds(dutyMs)}, next block ${seconds(blockMs)}, ${peakMiB.toFixed(0)} MiB`);
  return { dutyMs, peakMiB };
}

async function measureSizes(loadMs: number): Promise<void> {
  const store = await openStore("sizes");
  const perEpoch = { whole: 0, slim: 0 };
  for (const [segment, form] of (["whole", "slim"] as const).entries()) {
    const before = (await store.disk.size("history")) ?? 0;
    await store.history.write(blocks.map((bytes, at) => recordsOf(bytes, segment * SLOTS_PER_SEGMENT + at)[form]));
    perEpoch[form] =
      ((((await store.disk.size("history")) ?? 0) - before) / blocks.length) * spec.preset.SLOTS_PER_EPOCH;
  }
  const layers = await measureLayers(
    new StoredStates({ spec, store, caches: new SharedCaches() }),
    anchorState(),
    LIVED_EPOCHS,
  );
  await store.close();
  print(
    `An old state of ${layers.files} files, from disk to its root`,
    `${seconds(layers.loadMs)}; the mark is ${seconds(2 * loadMs)}`,
  );
  const sizes = [0, 1, 2, 3].map((layer) =>
    layers.entries.filter((entry) => entry.layer === layer).map(({ bytes }) => bytes),
  );
  const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(2)} MB`;
  for (const [layer, each] of sizes.entries())
    print(`States of layer ${layer}: mean of ${each.length}`, megabytes(mean(each)));
  const shares = [1 / 4096, 1 / 256 - 1 / 4096, 1 / 16 - 1 / 256, 15 / 16];
  const states = shares.reduce((sum, share, layer) => sum + share * mean(sizes[layer]), 0);
  const gigabytes = (bytes: number): string => `${(bytes / 1e9).toFixed(1)} GB`;
  print(
    "An epoch's blocks: without transactions, and with",
    `${megabytes(perEpoch.slim)}, ${megabytes(perEpoch.whole)}`,
  );
  print(
    "Without --archive: an epoch, and where it levels off",
    `${megabytes(perEpoch.slim)}, ${gigabytes(perEpoch.slim * RETAINED_EPOCHS)}`,
  );
  print(
    "With --archive: an epoch, and a year",
    `${megabytes(perEpoch.slim + states)}, ${gigabytes((perEpoch.slim + states) * EPOCHS_PER_YEAR)}`,
  );
}

try {
  console.log("Replaying with Cresset and with Lodestar");
  const ours = replay(source);
  const baselineMs = report("bash", [BASELINE, "replay-lodestar", source]).load_ms;
  print("load_ms: Cresset, Lodestar; block_ms", `${ours.load_ms}, ${baselineMs}; ${ours.block_ms}`);
  await prepareFolder();

  const first = await startOn("source");
  print("A start without saved keys", `first duty ${seconds(first.dutyMs)}`);
  await first.node.until(() => first.node.messages.includes("The validators' keys are saved"));
  const stopping = performance.now();
  await first.node.stop("SIGTERM");
  print("Its stop", seconds(performance.now() - stopping));
  cpSync(join(work, "run"), join(work, "stopped"), { recursive: true });
  const isKeys = (path: string): boolean => /derived$|keys-\d+$/.test(path);
  cpSync(join(work, "run/chain/derived"), join(work, "crashed/chain/derived"), { recursive: true, filter: isKeys });

  await measureStarts("After SIGTERM", "stopped");
  const { dutyMs } = await measureStarts("After SIGKILL in an epoch's last slot", "crashed");
  print("That against Lodestar's load_ms", `${(dutyMs / baselineMs).toFixed(2)}; the marks are 0.5, and 12 s`);
  const figures: { dutyMs: number; peakMiB: number }[] = [];
  for (const count of [anchorSlot / 10, anchorSlot]) {
    await addHistory("crashed", count);
    figures.push(await measureStarts(`The same with ${count} older blocks`, "crashed"));
  }
  const [time, memory] = (["dutyMs", "peakMiB"] as const).map((key) => (figures[1][key] / figures[0][key]).toFixed(2));
  print("Ten times the history: time, and memory", `${time}, ${memory}; the mark is 1.2`);

  const { node } = await startOn("stopped");
  await publishLastBlock(node);
  const oldBlocks = spec.preset.SLOTS_PER_EPOCH - 1;
  const asking = performance.now();
  await node.ask(`/eth/v1/beacon/states/${anchorSlot + oldBlocks}/root`);
  const mark = 2 * ours.load_ms + oldBlocks * (ours.block_ms ?? 0);
  print(
    `A finalized state's root by the API, with ${oldBlocks} blocks replayed`,
    `${seconds(performance.now() - asking)}; the mark is ${seconds(mark)}`,
  );
  await node.stop("SIGKILL");
  await measureSizes(ours.load_ms);
} finally {
  engine.close();
  rmSync(work, { recursive: true, force: true });
}
