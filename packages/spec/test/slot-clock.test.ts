import { builtInNetwork, ManualClock, SlotClock, slotDeadlines } from "@cresset/spec";
import { describe, expect, it } from "vitest";

const { spec } = builtInNetwork("mainnet");
const GENESIS_MS = 1_000_000;

function clockAt(sinceGenesis) {
  const clock = new ManualClock(GENESIS_MS + sinceGenesis);
  return { slots: new SlotClock(spec, GENESIS_MS / 1000, clock), moveTo: (time) => clock.set(GENESIS_MS + time) };
}

describe("the slot clock", () => {
  it.each([
    [-50_000, 0, 0],
    [0, 0, 0],
    [11_999, 0, 0],
    [12_000, 1, 0],
    [383_999, 31, 0],
    [384_000, 32, 1],
  ])("at %i ms is in slot %i of epoch %i", (time, slot, epoch) => {
    expect(clockAt(time).slots).toMatchObject({ currentSlot: slot, currentEpoch: epoch });
  });

  it("ticks from genesis on, leaves out slots that it slept through, and stops when cancelled", () => {
    const { slots, moveTo } = clockAt(-30_000);
    const ticks = [];
    const cancel = slots.everySlot((slot) => ticks.push(slot));
    for (const time of [-12_000, -1, 0, 11_999, 12_000, 61_000, 72_000]) moveTo(time);
    cancel();
    moveTo(84_000);
    expect(ticks).toEqual([0, 1, 5, 6]);
  });

  it("ticks at an offset, and repeats no slot when the clock steps back", () => {
    const { slots, moveTo } = clockAt(1000);
    const ticks = [];
    slots.everySlot((slot) => ticks.push([slot, slots.elapsedIn(slot)]), 4000);
    for (const time of [3999, 4000, 16_000, 2000, 4000, 16_000, 28_000]) moveTo(time);
    expect(ticks).toEqual([
      [0, 4000],
      [1, 4000],
      [2, 4000],
    ]);
  });

  it("can be cancelled from within a tick", () => {
    const { slots, moveTo } = clockAt(0);
    const ticks = [];
    const cancel = slots.everySlot((slot) => {
      ticks.push(slot);
      cancel();
    });
    for (const time of [12_000, 24_000]) moveTo(time);
    expect(ticks).toEqual([1]);
  });

  it("waits until a moment, or until it is told to stop", async () => {
    const { slots, moveTo } = clockAt(0);
    const stop = new AbortController();
    const ended = [];
    const [first, second] = [1, 2].map((slot) => slots.until(slot, 500, stop.signal).then(() => ended.push(slot)));
    moveTo(12_500);
    await first;
    expect(ended).toEqual([1]);
    stop.abort();
    await second;
    expect(ended).toEqual([1, 2]);
  });

  it("has earlier deadlines under Gloas", () => {
    expect(slotDeadlines(spec, "fulu")).toMatchObject({ attestation: 3999, aggregate: 8000 });
    expect(slotDeadlines(spec, "gloas")).toMatchObject({
      attestation: 3000,
      aggregate: 6000,
      payloadAttestation: 9000,
    });
  });
});
