// The slasher on mainnet's aggregates: a million voters among 2.3 million validators, in 64 committees a slot, each with
// 16 aggregates that all differ, and a block that holds them again. Signatures are verified before the slasher sees them.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { sha256, uint64Bytes } from "@cresset/crypto";
import { builtInNetwork } from "@cresset/spec";
import { Shuffling } from "@cresset/state-transition";
import { RealDisk } from "@cresset/storage";
import { type Ballot, ballotsFor, singleBallot } from "../packages/watch/src/slasher/ballot.ts";
import { DEFAULT_SLASHER_LIMITS, EpochFiles } from "../packages/watch/src/slasher/epoch-files.ts";
import { VoteHistory } from "../packages/watch/src/slasher/vote-history.ts";
import { mark, timed } from "./incidents/rig.ts";

const { spec } = builtInNetwork("mainnet");
const [VALIDATORS, ACTIVE, AGGREGATES, EPOCHS, FIRST_EPOCH] = [2_300_000, 1_000_000, 16, 6, 420_000];
/** Each aggregate lacks one seat in this many, and a different one. */
const MISSING_ONE_IN = 29;
const MIB = 2 ** 20;
const active = Uint32Array.from({ length: ACTIVE }, (_, index) => Math.floor((index * VALIDATORS) / ACTIVE));
const signature = new Uint8Array(96);

function dataOf(slot: number, source: number = spec.epochAt(slot) - 1): Ballot["data"] {
  const root = sha256(uint64Bytes(slot));
  return {
    slot: BigInt(slot),
    index: 0n,
    beaconBlockRoot: root,
    source: { epoch: BigInt(source), root },
    target: { epoch: BigInt(spec.epochAt(slot)), root },
  };
}

function bitsOf(seats: number, missing: number): Uint8Array {
  const bits = new Uint8Array(Math.ceil(seats / 8));
  for (let seat = 0; seat < seats; seat++) if (seat % MISSING_ONE_IN !== missing) bits[seat >> 3] |= 1 << (seat & 7);
  return bits;
}

function ballotsOf(shuffling: Shuffling, slot: number): Ballot[] {
  const data = dataOf(slot);
  const committees = Array.from({ length: shuffling.committeesPerSlot }, (_, index) =>
    shuffling.committee(slot, index),
  );
  const whole = (lists: Uint32Array[], missing: number): Ballot => ({
    data,
    signature,
    committees: lists,
    bits: bitsOf(
      lists.reduce((total, { length }) => total + length, 0),
      missing,
    ),
  });
  return [
    ...committees.flatMap((committee) =>
      Array.from({ length: AGGREGATES }, (_, missing) => whole([committee], missing)),
    ),
    ...Array.from({ length: spec.preset.MAX_ATTESTATIONS_ELECTRA }, (_, missing) => whole(committees, missing)),
  ];
}

setFlagsFromString("--expose-gc");
const collectGarbage: () => void = runInNewContext("gc");

function heldMiB(): number {
  collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / MIB;
}

const folder = mkdtempSync(join(tmpdir(), "cresset-slasher-"));
try {
  const before = heldMiB();
  const files = await EpochFiles.open(new RealDisk(folder), DEFAULT_SLASHER_LIMITS);
  const history = await VoteHistory.open(spec, files);
  const slots: Record<"aggregates" | "singles", number[]> = { aggregates: [], singles: [] };
  let [stallMs, conflicts] = [0, 0];
  for (let epoch = FIRST_EPOCH; epoch < FIRST_EPOCH + EPOCHS; epoch++) {
    const shuffling = new Shuffling(spec.preset, epoch, active, sha256(uint64Bytes(epoch)));
    for (let slot = spec.startSlot(epoch); slot < spec.startSlot(epoch + 1); slot++) {
      const [ballots, data] = [ballotsOf(shuffling, slot), dataOf(slot)];
      const singles = Array.from(shuffling.attestersOf(slot), (validator) => ({ validator, data, signature }));
      const runs = {
        aggregates: await timed(() => history.add(epoch, ballotsFor(epoch, ballots, []))),
        singles: await timed(() => history.add(epoch, ballotsFor(epoch, [], singles))),
      };
      for (const kind of ["aggregates", "singles"] as const) {
        slots[kind].push(runs[kind].ms);
        stallMs = Math.max(stallMs, runs[kind].stallMs);
        conflicts += runs[kind].result.length;
      }
    }
  }
  const median = (times: readonly number[]): number => times.toSorted((left, right) => left - right)[times.length >> 1];
  const slotMs = spec.config.SLOT_DURATION_MS;
  const slowest = Math.max(...slots.aggregates) + Math.max(...slots.singles);
  mark(conflicts === 0, `Conflicts among ${EPOCHS} epochs of honest votes: ${conflicts}`);
  mark(
    slowest < slotMs,
    `A slot's aggregates and block: median ${median(slots.aggregates)} ms, which is ${(slotMs / median(slots.aggregates)).toFixed(0)} times as fast as they come; slowest ${Math.max(...slots.aggregates)}`,
  );
  console.log(
    `       With every single vote, as on all subnets: ${median(slots.singles)} ms more. Longest stall: ${stallMs} ms`,
  );
  console.log(
    `       Disk: ${(files.bytes / EPOCHS / MIB).toFixed(1)} MiB an epoch, or ${((files.bytes / EPOCHS / 2 ** 30) * DEFAULT_SLASHER_LIMITS.epochs).toFixed(0)} GiB for the default history. Memory: ${(heldMiB() - before).toFixed(0)} MiB`,
  );

  const next = FIRST_EPOCH + EPOCHS;
  await history.summarize(next, "now");
  const reopened = await timed(async () =>
    VoteHistory.open(spec, await EpochFiles.open(new RealDisk(folder), DEFAULT_SLASHER_LIMITS)),
  );
  const planted = singleBallot(active[7], { data: dataOf(spec.startSlot(next), 0), signature });
  const found = await timed(() => reopened.result.add(next, [planted]));
  mark(
    found.result.length === 1,
    `After a restart of ${reopened.ms} ms, a planted surround vote is found in ${found.ms} ms`,
  );
} finally {
  rmSync(folder, { recursive: true });
}
