// The real `cresset beacon` and `cresset validator` at mainnet's size and pace, fed over libp2p by a hundred peers.
// `--load home|staker|tenfold` and `--slots N` choose the run. Other arguments go to the node. It needs Linux.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { packageFile, readUint64 } from "@cresset/crypto";
import type { TopicName } from "@cresset/p2p";
import { networkFromFolder } from "@cresset/spec";
import { decompressBlock } from "../packages/p2p/src/wire/snappy.ts";
import { chainFolder } from "./bench-chain.ts";
import { BenchNode, startEngine } from "./bench-storage-node.ts";
import { Feeder } from "./node-load/feeder.ts";
import { dutyKey, LOADS, NODE_KEY, readMessages, readPlan, WARM_UP_SLOTS } from "./node-load/plan.ts";
import { proposingEngine } from "./node-load/proposing-engine.ts";
import { report } from "./node-load/report.ts";
import { Scrape } from "./node-load/scrape.ts";
import { Swarm } from "./node-load/swarm.ts";
import { startValidators, writeKeys } from "./node-load/validators.ts";

/** Where the signer's index lies in each message that a validator owes. */
const SIGNER_OFFSETS: Partial<Record<TopicName, number>> = {
  beacon_attestation: 8,
  sync_committee: 40,
  beacon_aggregate_and_proof: 100,
};

const options = { load: { type: "string", default: "home" }, slots: { type: "string", default: "96" } } as const;
const { values, tokens } = parseArgs({ options, strict: false, tokens: true });
const ownWords = tokens.flatMap((token) =>
  token.kind === "option" && token.name in options ? [token.index, token.index + Number(!token.inlineValue)] : [],
);
const nodeFlags = process.argv.slice(2).filter((_, at) => !ownWords.includes(at));
const load = LOADS[`${values.load}`];
if (load === undefined || !(Number(values.slots) >= 4))
  throw new Error(`--load is one of ${Object.keys(LOADS)}, and --slots at least 4`);

const chain = chainFolder([]);
const prepared = `${chain}-${values.load}-${values.slots}`;
if (!existsSync(prepared)) {
  console.log(`Preparing the messages in ${prepared}, which takes about 3 seconds a slot`);
  const [runner, script] = ["scripts/run.mjs", "scripts/node-load/prepare.ts"];
  mkdirSync(`${prepared}.partial`, { recursive: true });
  const words = [runner, script, chain, `${values.load}`, `${values.slots}`, `${prepared}.partial`];
  execFileSync(process.execPath, words, { stdio: "inherit", cwd: fileURLToPath(packageFile(".")) });
  renameSync(`${prepared}.partial`, prepared);
}
const plan = readPlan(prepared);
const { spec } = networkFromFolder(chain);
const slotMs = spec.config.SLOT_DURATION_MS;
const startOf = (slot: number): number => plan.genesisTime * 1000 + slot * slotMs;
const lastSlot = plan.firstSlot + plan.roots.length;

const folder = mkdtempSync(join(tmpdir(), "cresset-bench-"));
const keyFlags = await writeKeys(folder, plan.validators);
const engine = await startEngine(folder, proposingEngine(plan));
writeFileSync(join(folder, "node.key"), NODE_KEY, { mode: 0o600 });
const shift = startOf(plan.firstSlot - WARM_UP_SLOTS) - Date.now();
const now = (): number => Date.now() + shift;
const node = new BenchNode(
  [
    ...["--testnet-dir", chain, "--datadir", join(folder, "node"), "--p2p-priv-key", join(folder, "node.key")],
    ...["--checkpoint-state", join(chain, "anchor_state.ssz"), "--checkpoint-block", join(chain, "anchor_block.ssz")],
    ...["--metrics", "--metrics-port", "0", ...engine.flags, ...load.flags, ...nodeFlags],
  ],
  now(),
  "info",
);

const ours = new Set(plan.validators);
const doneAt = new Map<string, number>();
const swarm = new Swarm(spec, plan, ({ name, subnet, maxSize }, packed) => {
  const slot = Math.floor((now() - startOf(0)) / slotMs);
  const offset = SIGNER_OFFSETS[name];
  const subject = offset === undefined ? (subnet ?? 0) : Number(readUint64(decompressBlock(packed, maxSize), offset));
  const key = dutyKey(name, slot, subject);
  if ((offset === undefined || ours.has(subject)) && !doneAt.has(key)) doneAt.set(key, now() - startOf(slot));
});

const headAt = new Map<string, number>();
async function followHeads(): Promise<void> {
  for await (const piece of (await fetch(`${node.url}/eth/v1/events?topics=head`)).body ?? []) {
    for (const [, root] of Buffer.from(piece)
      .toString()
      .matchAll(/"block":"(0x\w+)"/g))
      if (!headAt.has(root)) headAt.set(root, now());
  }
}

const requests = { sent: 0, answered: 0 };
/** In each slot one peer asks for up to an epoch of blocks, and another for four columns of the last eight. */
async function askForRanges(slot: number): Promise<void> {
  await sleep(slotMs / 2);
  const columns = plan.columns.map(BigInt);
  const ranges = [
    ["blocksByRange", 32, 1],
    ["columnsByRange", 8, columns.length],
  ] as const;
  await Promise.all(
    ranges.map(async ([name, most, chunksPerSlot], at) => {
      const count = Math.min(most, slot + 1 - plan.firstSlot);
      const range = { startSlot: BigInt(slot + 1 - count), count: BigInt(count), step: 1n, columns };
      requests.sent++;
      const chunks = await swarm.ask(swarm.peers[(2 * slot + at) % swarm.peers.length], name, range);
      requests.answered += Number(chunks === count * chunksPerSlot);
    }),
  );
}

await node.until(() => node.metricsUrl !== "");
const client = startValidators(["--testnet-dir", chain, "--beacon-nodes", node.url, ...keyFlags], now());
try {
  const identity = await (await fetch(`${node.url}/eth/v1/node/identity`)).text();
  await swarm.connect(JSON.parse(identity).data.p2p_addresses);
  followHeads().catch(() => {});
  if (now() > startOf(plan.firstSlot)) throw new Error("The node and its peers were not ready for the first slot");
  console.log(
    `Feeding ${plan.roots.length} slots, which takes ${Math.ceil((plan.roots.length * slotMs) / 60_000)} minutes`,
  );
  await sleep(startOf(plan.firstSlot) - now());

  const feeder = new Feeder(swarm, load, now);
  const scrapes = [await Scrape.of(node.metricsUrl)];
  Object.assign(swarm.received, { gossipBytes: 0, answerBytes: 0, messages: 0 });
  const work: Promise<unknown>[] = [];
  for (let slot = plan.firstSlot; slot <= lastSlot; slot++) {
    if (slot < lastSlot) work.push(feeder.feed(slot, startOf(slot), readMessages(prepared, slot)), askForRanges(slot));
    await sleep(startOf(slot + 1) - now());
    const position = slot + 1 - plan.firstSlot;
    work.push(Scrape.of(node.metricsUrl).then((scrape) => Object.assign(scrapes, { [position]: scrape })));
  }
  const upload = { ...swarm.received };
  await Promise.all(work);

  const heads = plan.roots.map((root, at) => ({
    beginsEpoch: (plan.firstSlot + at) % spec.preset.SLOTS_PER_EPOCH === 0,
    delay: (headAt.get(root) ?? Number.POSITIVE_INFINITY) - (feeder.lastPieceAt.get(plan.firstSlot + at) ?? 0),
  }));
  const duties = {
    owed: plan.duties.length,
    missed: plan.duties.filter((duty) => !duty.split("|").some((key) => doneAt.has(key))),
    proposalMs: doneAt.get(dutyKey("beacon_block", lastSlot, 0)),
  };
  const peers = swarm.peers.filter(({ connection }) => connection.status === "open").length;
  const seconds = ((scrapes.length - 1) * slotMs) / 1000;
  const outcome = {
    slotMs,
    seconds,
    scrapes,
    peakMiB: node.peakMiB,
    tallies: feeder.tallies,
    heads,
    duties,
    requests,
    upload,
    peers,
  };
  process.exitCode = report(outcome, load !== LOADS.home) ? 0 : 1;
} finally {
  client.kill();
  await node.stop("SIGTERM");
  rmSync(folder, { recursive: true, force: true });
}
process.exit();
