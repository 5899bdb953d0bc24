import { randomBytes } from "node:crypto";
import { accept } from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { UploadBudget } from "../src/thread/upload-budget.ts";
import { blockAt, envelopeAt, spec, startNode, until } from "./peers.ts";

/** Ten minutes in which each kind wants this many bytes a second. Gives what each could send. */
function sentOf(cap, wanted) {
  let now = 0;
  const budget = new UploadBudget(cap, () => now);
  const sent = Object.fromEntries(Object.keys(wanted).map((kind) => [kind, 0]));
  for (; now < 600_000; now += 10) {
    for (const [kind, rate] of Object.entries(wanted)) {
      if (kind !== "own" && budget.delayOf(kind) > 0) continue;
      budget.spend(rate / 100);
      sent[kind] += 1 / 60_000;
    }
  }
  return { shares: Object.values(sent).map((share) => Math.round(10 * share) / 10), rate: budget.spent / 600 };
}

describe("the allowance", () => {
  const wanted = { history: 1e6, vote: 1e6, block: 1e6, own: 1e6 };

  it.each([
    [3.7e6, [0.5, 1, 1, 1]],
    [2.6e6, [0, 0.5, 1, 1]],
    [1.55e6, [0, 0, 0.5, 1]],
  ])("of %d bytes a second gives up history, then votes, then blocks", (cap, shares) => {
    const sent = sentOf(cap, wanted);
    expect(sent.shares).toEqual(shares);
    expect(Math.abs(sent.rate / cap - 1)).toBeLessThan(0.02);
  });

  it("never holds back our own messages, and holds back nothing without a cap", () => {
    expect(sentOf(1e5, wanted).shares).toEqual([0, 0, 0, 1]);
    expect(sentOf(undefined, wanted).shares).toEqual([1, 1, 1, 1]);
  });
});

it("a node in debt refuses history and forwards nothing, but publishes and answers pings", async () => {
  const listening = (heard) => ({
    beacon_block: async (block) => accept(heard.push(block.signature[0])),
    execution_payload: async () => accept(heard.push("payload")),
  });
  const [atCapped, atFar] = [[], []];
  const chunk = { slot: 88, bytes: spec.types.gloas.SignedBeaconBlock.serialize(blockAt(88)) };
  const capped = await startNode({
    maxUpload: 32_000,
    validators: listening(atCapped),
    responders: { blocksByRange: () => [chunk] },
  });
  const far = await startNode({ staticPeers: [capped.tcp], validators: listening(atFar) });
  const near = await startNode({ staticPeers: [capped.tcp] });
  const blockOf = (mark) => ({ ...blockAt(88), signature: Uint8Array.of(mark, ...randomBytes(95)) });
  const metric = (name) => capped.registry.getSingleMetricAsString(name);
  await until(async () => /"beacon_block"\} 2/.test(await metric("cresset_gossip_mesh_peers")));
  await until(() => near.p2p.publish("beacon_block", blockOf(1)));
  await until(() => atFar.includes(1));
  const history = () => far.p2p.request(capped.id, "blocksByRange", { startSlot: 88n, count: 1n, step: 1n });
  expect((await history()).values).toHaveLength(1);

  // To two peers, this is over four minutes of the cap.
  const envelope = envelopeAt(88);
  envelope.message.payload.transactions = [new Uint8Array(randomBytes(4_000_000))];
  expect(await capped.p2p.publish("execution_payload", envelope)).toBe(2);
  await until(() => atFar.includes("payload"));
  expect(await history()).toEqual({ failure: "unavailable", detail: "code 3: our upload is at its cap" });
  expect(await far.p2p.request(capped.id, "ping", 1n)).toHaveProperty("values");
  await near.p2p.publish("beacon_block", blockOf(2));
  await until(async () => /"beacon_block"\} 1/.test(await metric("cresset_gossip_withheld_total")));
  await capped.p2p.publish("beacon_block", blockOf(3));
  await until(() => atFar.includes(3));
  expect([atCapped.includes(2), atFar.includes(2)]).toEqual([true, false]);
  await until(async () => Number((await metric("cresset_upload_bytes_total")).split(" ").at(-1)) > 8_000_000);
});
