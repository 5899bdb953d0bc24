import { preparePayloads } from "@cresset/chain";
import { proposerAt } from "@cresset/state-transition";
import { pino } from "pino";
import { expect, it, onTestFinished, vi } from "vitest";
import { LocalNetwork } from "./support/local-network.ts";

it.each(["fulu", "gloas"])("under %s, an attached proposer's payload is ordered in the slot before", async (fork) => {
  const network = await LocalNetwork.start(fork);
  const { chain, producer, engine, spec } = network;
  onTestFinished(preparePayloads(chain, producer, pino({ level: "silent" })));
  const updates = vi.spyOn(engine, "forkchoiceUpdated");
  const orders = () => updates.mock.calls.filter(([, , attributes]) => attributes !== undefined);
  await network.run(1, 1);
  producer.feeRecipients.register(proposerAt(await network.stateAt(2)), new Uint8Array(20).fill(7));
  updates.mockClear();
  await network.moveTo(1, spec.config.SLOT_DURATION_MS * 0.8);
  await vi.waitUntil(() => orders().length > 0, { timeout: 60_000 });
  const [ahead] = orders();
  await network.run(2, 2);
  expect(orders().at(-1)).not.toBe(ahead);
  expect(orders().at(-1)).toEqual(ahead);
});

it("an optimistic node gives no payload vote", async () => {
  const network = await LocalNetwork.start("gloas");
  await network.moveTo(1);
  const { root } = await network.propose(1, { reveal: false });
  network.engine.newPayload = network.engine.forkchoiceUpdated = async () => ({ status: "SYNCING" });
  await network.reveal(root);
  await expect(network.producer.payloadAttestationData(1)).rejects.toThrow("has not yet verified");
});
