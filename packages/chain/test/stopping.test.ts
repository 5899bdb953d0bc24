import { finishProposals, restoreRecipients, restoreVotes, saveRecipients, saveVotes } from "@cresset/chain";
import { proposerAt } from "@cresset/state-transition";
import { describe, expect, it, vi } from "vitest";
import { LocalNetwork } from "./support/local-network.ts";

const ADDRESS = new Uint8Array(20).fill(7);

describe.each(["deneb", "fulu", "gloas"])("a node that stops under %s", (fork) => {
  it("makes the same block after its restart as it would have made without", async () => {
    const network = await LocalNetwork.start(fork);
    await network.run(1, 3);
    await network.moveTo(4);
    network.producer.feeRecipients.register(proposerAt(await network.stateAt(4)), ADDRESS);
    const produce = async () => network.producer.block(await network.blockRequest(4));
    const { root, block } = await produce();
    expect(block.body.attestations.length).toBeGreaterThan(0);
    await saveVotes(network.chain, network.pools, network.store);
    await saveRecipients(network.producer.feeRecipients, network.chain.clock, network.store);

    await network.restart();
    expect((await produce()).root).not.toBe(root);
    await restoreVotes(network.chain, network.pools, network.store);
    await restoreRecipients(network.producer.feeRecipients, network.chain.clock, network.store);
    expect((await produce()).root).toBe(root);
  });

  async function stopping(dueSlot) {
    const network = await LocalNetwork.start(fork);
    await network.run(1, 1);
    const { chain, producer, log } = network;
    const proposers = await Promise.all([1, 2, 3, 4].map(async (slot) => proposerAt(await network.stateAt(slot))));
    expect(proposers.filter((each) => each === proposers[dueSlot - 1])).toHaveLength(1);
    producer.feeRecipients.register(proposers[dueSlot - 1], ADDRESS);
    const info = vi.spyOn(log, "info");
    const stop = { isOver: false };
    const done = finishProposals(chain, producer.feeRecipients, log).then(() => Object.assign(stop, { isOver: true }));
    await vi.waitUntil(() => stop.isOver || info.mock.calls.length > 0);
    return { network, stop, done, slotMs: chain.spec.config.SLOT_DURATION_MS };
  }

  it("waits for a proposal in the next two slots, with its payload, and a moment more", async () => {
    const { network, stop, done, slotMs } = await stopping(3);
    await network.run(2, 2);
    await network.moveTo(3);
    const { root, envelope } = await network.propose(3, { reveal: false });
    if (envelope) await network.moveTo(3, slotMs / 3);
    if (envelope) await network.reveal(root);
    await network.chain.idle();
    expect(stop.isOver).toBe(false);
    await network.moveTo(3, 0.6 * slotMs);
    await done;
  });

  it("gives up with the proposal's slot, and does not wait for a later one", async () => {
    const { network, stop, done, slotMs } = await stopping(2);
    await network.moveTo(2, slotMs - 1);
    expect(stop.isOver).toBe(false);
    await network.moveTo(3);
    await done;
    expect((await stopping(4)).stop.isOver).toBe(true);
  });
});
