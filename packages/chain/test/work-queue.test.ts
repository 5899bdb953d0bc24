import { setImmediate as nextTurn } from "node:timers/promises";
import { accept, ManualClock } from "@cresset/spec";
import fc from "fast-check";
import { Registry } from "prom-client";
import { expect, it } from "vitest";
import { PRIORITIES } from "../src/work/priorities.ts";
import { Ring } from "../src/work/ring.ts";
import { WorkQueue, WorkRefused } from "../src/work/work-queue.ts";

const newQueue = (registry = new Registry()) => new WorkQueue(new ManualClock(0), registry);
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

it("starts blocks first and backfill last, and the newest of the votes before the others", async () => {
  const queue = newQueue();
  const order = ["block", "payload", "payload_vote", "aggregate", "vote", "peer_request", "background"];
  const started = [];
  const add = (kind) => times(2, (index) => queue.run(kind, () => started.push(`${kind} ${index}`)));
  await Promise.all(order.toReversed().flatMap(add));
  const isVote = (kind) => ["payload_vote", "aggregate", "vote"].includes(kind);
  expect(started).toEqual(order.flatMap((kind) => (isVote(kind) ? [1, 0] : [0, 1]).map((at) => `${kind} ${at}`)));
});

it("lets a block that arrives during a flood of votes go before nearly all of them", async () => {
  const queue = newQueue();
  let votes = 0;
  const flood = Promise.all(times(5000, () => queue.run("vote", () => votes++)));
  await nextTurn();
  expect(await queue.run("block", () => votes)).toBeLessThanOrEqual(128);
  await flood;
});

it("drops the oldest vote, and refuses the newest request, when there is no room", async () => {
  const registry = new Registry();
  const queue = newQueue(registry);
  const votes = times(PRIORITIES.payload_vote.length + 1, () => queue.judge("payload_vote", async () => accept(0)));
  const requests = times(PRIORITIES.peer_request.length + 1, () => queue.run("peer_request", () => 0));
  await expect(requests.pop()).rejects.toThrow(WorkRefused);
  expect(await votes.shift()).toMatchObject({ kind: "ignore", rule: "work_queue_full" });
  expect((await Promise.all(votes)).every(({ kind }) => kind === "accept")).toBe(true);
  await Promise.all(requests);
  expect(await registry.metrics()).toContain('cresset_work_dropped_total{kind="payload_vote"} 1\n');
});

it("keeps a stalled kind within its concurrency, where it holds up no other", async () => {
  const queue = newQueue();
  const stalled = [];
  const blocks = times(PRIORITIES.block.concurrency + 1, () =>
    queue.run("block", () => new Promise((_, reject) => stalled.push(reject))).catch(({ message }) => message),
  );
  await queue.run("vote", () => 0);
  expect(stalled).toHaveLength(PRIORITIES.block.concurrency);
  stalled[0](new Error("failed"));
  expect(await blocks[0]).toBe("failed");
  await queue.run("vote", () => 0);
  expect(stalled).toHaveLength(PRIORITIES.block.concurrency + 1);
});

it("finishes what is under way when it closes, and refuses the rest", async () => {
  const queue = newQueue();
  let isFinished = false;
  void queue.run("vote", async () => {
    for (let turn = 0; turn < 3; turn++) await nextTurn();
    isFinished = true;
  });
  await nextTurn();
  const waiting = queue.judge("vote", async () => accept(0));
  await queue.close();
  expect(isFinished).toBe(true);
  expect(await waiting).toMatchObject({ rule: "node_stopping" });
  await expect(queue.run("block", () => 0)).rejects.toThrow("stopping");
});

it("keeps its tasks in a ring that behaves as a list does", () => {
  const steps = fc.array(fc.constantFrom("push", "push", "oldest", "newest"), { minLength: 40 });
  const property = fc.property(steps, (sequence) => {
    const [ring, list] = [new Ring(3), []];
    for (const [item, step] of sequence.entries()) {
      if (step !== "push") expect(ring.take(step)).toBe(step === "oldest" ? list.shift() : list.pop());
      else if (list.length === 3) expect(() => ring.push(item)).toThrow(RangeError);
      else {
        ring.push(item);
        list.push(item);
      }
    }
  });
  fc.assert(property, { seed: 1 });
});

it("says when it is behind on votes, and drops those that are too late to pass on, but none that we aggregate", async () => {
  const clock = new ManualClock(0);
  const queue = new WorkQueue(clock, new Registry());
  const judged = (kind) => queue.judge(kind, async () => accept(0));
  const early = [judged("vote"), judged("duty_vote")];
  clock.set(2000);
  expect(queue.isBehind("vote")).toBe(false);
  const later = judged("vote");
  clock.set(4001);
  expect([queue.isBehind("vote"), queue.isBehind("duty_vote")]).toEqual([true, false]);
  expect((await Promise.all([...early, later])).map(({ kind }) => kind)).toEqual(["ignore", "accept", "accept"]);
  expect(queue.isBehind("vote")).toBe(false);
});
