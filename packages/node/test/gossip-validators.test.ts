import { sha256, toHex } from "@cresset/crypto";
import { describe, expect, it, vi } from "vitest";
import { buildChain, genesisOf } from "../../chain/test/support/block-builder.ts";
import { FORWARDING_MS } from "../src/network/gossip-validators.ts";
import { MAX_HELD_SLOTS, MAX_PLACES, MAX_PLACES_PER_PEER, MAX_ROOTS_PER_PEER } from "../src/network/held-messages.ts";
import { listen, nodeWith, slotsOf, tally, votesFor } from "./gossip-node.ts";

const genesis = genesisOf("gloas");
const blocks = buildChain(genesis, 7);
const late = blocks[6];
const votes = [...votesFor(late, [8])];

/** A node in slot 8 that lacks the block of slot 7. */
async function lagging() {
  const node = await nodeWith(genesis, blocks.slice(0, 6), 8);
  const gossip = listen(node);
  const until = (name, count, labels) =>
    vi.waitUntil(async () => (await gossip.metric(name, labels)) === count, { timeout: 60_000, interval: 5 });
  return { node, ...gossip, until, holds: (count) => until("cresset_held_messages", count) };
}

it("rejects only the badly signed votes of a batch", async () => {
  const { send } = listen(await nodeWith(genesis, blocks, 15));
  const all = [...votesFor(late, slotsOf(1))];
  const swap = (to, from) => ({ ...all[to], vote: { ...all[to].vote, signature: all[from].vote.signature } });
  const verdicts = await send(all.with(4, swap(4, 5)).with(5, swap(5, 4)));
  expect(tally(verdicts)).toEqual({ accept: 30, vote_signature: 2 });
  expect([verdicts[4].kind, verdicts[5].kind]).toEqual(["reject", "reject"]);
});

describe("a vote for an unknown block", () => {
  it("has the block fetched once from its sender, and is then accepted", async () => {
    const { node, send, holds, fetched } = await lagging();
    const verdicts = send(votes, "ahead");
    await holds(votes.length);
    expect(fetched).toEqual([{ kind: "block", root: late.root, peer: "ahead" }]);
    await node.sync(late);
    expect(tally(await verdicts)).toEqual({ accept: votes.length });
    await holds(0);
  });

  it("waits for the payload too, if it says that there was one", async () => {
    const { node, send, holds, fetched } = await lagging();
    const verdicts = send([...votesFor(late, [8], 1n)]);
    await holds(votes.length);
    await node.sync({ block: late.block });
    await vi.waitUntil(() => fetched.length === 2, { timeout: 60_000 });
    expect(fetched[1]).toEqual({ kind: "payload", root: late.root, peer: "peer" });
    await node.sync(late);
    expect(tally(await verdicts)).toEqual({ accept: votes.length });
  });

  it("still counts when the block comes too late for forwarding", async () => {
    const { node, send, holds, until } = await lagging();
    const verdicts = send(votes);
    await holds(votes.length);
    await node.setSlot(8, FORWARDING_MS);
    expect(tally(await verdicts)).toEqual({ held_too_long_to_forward: votes.length });
    await node.sync(late);
    await until("cresset_vote_verdicts_total", votes.length, { verdict: "accept" });
  });

  it("costs its sender even if it turns out forged only after that", async () => {
    const { node, send, holds, blamed } = await lagging();
    const verdicts = send([{ ...votes[0], vote: { ...votes[0].vote, signature: votes[1].vote.signature } }], "forger");
    await holds(1);
    await node.setSlot(8, FORWARDING_MS);
    await verdicts;
    await node.sync(late);
    await vi.waitUntil(() => blamed.length > 0, { timeout: 60_000 });
    expect(blamed).toEqual([{ peer: "forger", rule: "vote_signature" }]);
  });

  it("is dropped when the block never comes", async () => {
    const { node, send, holds, until } = await lagging();
    const verdicts = send(votes);
    await holds(votes.length);
    await node.setSlot(8 + MAX_HELD_SLOTS);
    await until("cresset_held_messages_total", votes.length, { outcome: "expired" });
    await holds(0);
    expect((await verdicts).every(({ kind }) => kind === "ignore")).toBe(true);
  });

  it("finds room although another peer names made-up roots", async () => {
    const { node, send, holds, fetched } = await lagging();
    const madeUp = (seed) => [...votesFor({ ...late, root: toHex(sha256(Uint8Array.of(seed))) }, [8])][0];
    void send(
      Array.from({ length: 20 }, (_, seed) => madeUp(seed)),
      "liar",
    );
    const verdicts = send(votes, "honest");
    await holds(MAX_ROOTS_PER_PEER + votes.length);
    expect(fetched.filter(({ peer }) => peer === "liar")).toHaveLength(MAX_ROOTS_PER_PEER);
    await node.sync(late);
    expect(tally(await verdicts)).toEqual({ accept: votes.length });
  });

  it("is held within a limit for each peer and one for all, which free up again", async () => {
    const { node, send, holds, until } = await lagging();
    const copies = Array(MAX_PLACES_PER_PEER + 1).fill(votes[0]);
    void send(copies, "first");
    await until("cresset_held_messages_total", 1, { outcome: "no_room" });
    await holds(MAX_PLACES_PER_PEER);
    for (let peer = 1; peer < MAX_PLACES / MAX_PLACES_PER_PEER; peer++) void send(copies.slice(1), `peer ${peer}`);
    await holds(MAX_PLACES);
    expect(tally(await send([votes[1]], "last"))).toEqual({ held_no_room: 1 });
    await node.setSlot(8 + MAX_HELD_SLOTS);
    void send([votes[1]], "first");
    await holds(1);
  });
});
