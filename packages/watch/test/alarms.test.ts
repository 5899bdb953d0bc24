import { toHex } from "@cresset/crypto";
import { builtInNetwork, ManualClock, SlotClock } from "@cresset/spec";
import { ClockDrift, ForkAlarm } from "@cresset/watch";
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, test } from "vitest";

const { spec, genesisTime } = builtInNetwork("mainnet");
const SLOT = spec.startSlot(412_000);

function surroundings() {
  const clock = new ManualClock(genesisTime * 1000 + SLOT * 12_000);
  const logs = [];
  return {
    clock,
    logs,
    slots: new SlotClock(spec, genesisTime, clock),
    logger: pino({}, { write: (line) => logs.push(JSON.parse(line)) }),
  };
}

/** Each peer delivers aggregates from 8 s into the slot on, by a clock that is `offset` behind ours. */
function driftAfter(offsets, copies = () => 4) {
  const { clock, logs, slots, logger } = surroundings();
  const drift = new ClockDrift(slots, logger, new Registry());
  const arrivals = [0, 1, 2].flatMap((step) =>
    offsets.flatMap((offset, peer) =>
      Array.from({ length: copies(peer) }, (_, copy) => ({
        peer,
        slot: SLOT + 2 + step,
        at: slots.startOf(SLOT + 2 + step) + 8100 + 100 * (copy % 8) + offset,
      })),
    ),
  );
  for (const { peer, slot, at } of arrivals.sort((left, right) => left.at - right.at)) {
    clock.set(at);
    drift.noteAggregate(`${peer}`, slot);
  }
  clock.set(slots.startOf(slots.currentSlot + 1));
  return { drift, messages: logs.map(({ msg }) => msg) };
}

test.each([
  [0, []],
  [900, []],
  [3000, [expect.stringContaining("about 3.2 s ahead")]],
  [-2000, [expect.stringContaining("at least 1.8 s behind")]],
])("with our clock %d ms ahead, the log has %j", (offset, expected) => {
  const { drift, messages } = driftAfter(Array(8).fill(offset));
  expect(Math.abs(drift.offsetMs - offset - 200)).toBeLessThanOrEqual(100);
  expect(messages).toEqual(expected);
});

test("a minority of peers cannot raise the warning, however much it sends, and four peers are too few", () => {
  const { drift, messages } = driftAfter([0, 0, 0, 0, 0, -9000, -9000, -9000, -9000], (peer) => (peer < 5 ? 4 : 2000));
  expect([drift.errorMs, messages]).toEqual([undefined, []]);
  expect(driftAfter(Array(4).fill(5000)).drift.offsetMs).toBeUndefined();
});

test("a clock that is so far behind that no peer stays is told by their heads", () => {
  const { clock, slots, logger } = surroundings();
  const drift = new ClockDrift(slots, logger, new Registry());
  for (const peer of "abcde") drift.noteHead(peer, SLOT + 300);
  drift.noteHead("f", 2 ** 64);
  clock.set(slots.startOf(SLOT + 1));
  expect(drift.complaint).toContain("3600.0 s behind");
});

const FULU = toHex(spec.forks.fulu.version);
const named = (count, epoch, version = FULU) =>
  Array(count).fill({ enr: "enr:", nextFork: epoch && { epoch, version } });

test.each([
  ["a fork that we lack", [...named(3, 500_000, "0x07000000"), ...named(2), {}, {}], 500_000],
  ["a blob limit that we lack", named(3, 450_000), 450_000],
  ["another fork at an epoch that we know", named(3, 412_672, "0x07000000"), 412_672],
  ["a blob limit that we have", named(5, 412_672), undefined],
  ["it only as half", [...named(3, 500_000), ...named(3)], undefined],
  ["it as two", named(2, 500_000), undefined],
  ["a date that has passed", named(5, 400_000), undefined],
])("when peers announce %s", (_, peers, epoch) => {
  const { clock, logs, slots, logger } = surroundings();
  const alarm = new ForkAlarm(slots, () => peers, logger, new Registry());
  for (const slot of [1, 2]) clock.set(slots.startOf(SLOT + slot));
  expect(alarm.unknownEpoch).toBe(epoch);
  expect(logs.map((line) => line.epoch)).toEqual(epoch ? [epoch] : []);
});
