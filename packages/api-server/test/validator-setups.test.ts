// The validator client on real nodes: through a remote signer, and with a node that dies.
import { expect, it, vi } from "vitest";
import { hasSharedData } from "../../../test-support/shared-data.ts";
import { RemoteSigner } from "../../validator/src/index.ts";
import { keyringOf } from "../../validator/test/support.ts";
import { startSigner } from "../../validator/test/test-signer.ts";
import { attachValidators, EVERY_FORK, FEE_RECIPIENT, KEYS, startLocalNode } from "./local-network.ts";

const failuresIn = (outcomes) => outcomes.filter(({ failures }) => failures.length > 0);
const totalOf = (outcomes, name) =>
  outcomes.reduce((sum, { duty, published }) => sum + (duty === name ? published : 0), 0);

it.skipIf(!hasSharedData("the remote signer's contract"))(
  "does every duty of every fork through a remote signer",
  async () => {
    const node = await startLocalNode("phase0", EVERY_FORK);
    const { spec, chain } = node;
    const signer = await startSigner(spec, KEYS);
    const source = new RemoteSigner(signer.url, { spec, genesisValidatorsRoot: chain.genesisValidatorsRoot });
    const keyring = await keyringOf([], chain.genesisValidatorsRoot);
    for (const { publicKey } of KEYS) keyring.add({ publicKey, source });
    const registrations = [];
    const api = { ...node.api, registerValidator: async ({ body }) => void registrations.push(...body) };
    const settings = { feeRecipient: FEE_RECIPIENT, builder: true };
    const { outcomes, runSlot } = await attachValidators(node, api, { keyring, settings });
    for (let slot = 0; slot <= 58; slot++) {
      await runSlot(slot);
      const ahead = slot >= 56 ? "preferences" : slot >= 16 ? "registration" : "aggregate";
      await vi.waitUntil(() => outcomes.some((each) => each.slot === slot && each.duty === ahead), {
        timeout: 60_000,
        interval: 2,
      });
    }
    expect(failuresIn(outcomes)).toEqual([]);
    expect([totalOf(outcomes, "proposal"), totalOf(outcomes, "attestation")]).toEqual([58, 59 * 8]);
    expect(totalOf(outcomes, "preferences")).toBeGreaterThanOrEqual(16);
    expect(signer.types.size).toBe(12);
    // Each is signed once, and sent again in each of the five epochs that have builders.
    expect([new Set(registrations).size, registrations.length]).toEqual([64, 5 * 64]);
  },
);

it("misses no duty when the first of three nodes dies in the middle of a slot", async () => {
  const nodes = [await startLocalNode("gloas"), await startLocalNode("gloas"), await startLocalNode("gloas")];
  const living = new Set(nodes);
  // In place of gossip, what one node takes is handed to the others.
  const apis = nodes.map((node) => {
    const publishing = Object.keys(node.api).filter((name) => /^(publish|submit)/.test(name));
    const spreading = (name) => async (request, signal) => {
      const answer = await node.api[name](request, signal);
      await Promise.allSettled([...living].filter((other) => other !== node).map((other) => other.api[name](request)));
      return answer;
    };
    return { ...node.api, ...Object.fromEntries(publishing.map((name) => [name, spreading(name)])) };
  });
  const goTo = (slot, offset) => {
    if (slot === 4 && offset > 0 && living.delete(nodes[0])) void nodes[0].close();
    for (const node of living) node.goTo(slot, offset);
  };
  const { outcomes, runSlot, nodes: links } = await attachValidators({ ...nodes[2], goTo }, undefined, { apis });
  for (let slot = 0; slot < 10; slot++) await runSlot(slot);
  const duties = outcomes.filter(({ duty }) => duty !== "preferences");
  expect(failuresIn(duties)).toEqual([]);
  expect(["proposal", "reveal", "attestation"].map((duty) => totalOf(duties, duty))).toEqual([9, 9, 80]);
  expect(links.all[0].health).toBe("offline");
});

it("resumes with its node after their shared clock was four hours ahead, having signed nothing meanwhile", async () => {
  const node = await startLocalNode("fulu");
  const { outcomes, runSlot, logs } = await attachValidators(node);
  for (let slot = 0; slot < 4; slot++) await runSlot(slot);
  const published = node.published.length;
  node.goTo(4 + (4 * 3_600_000) / node.spec.config.SLOT_DURATION_MS);
  await vi.waitUntil(() => logs.some(({ msg }) => msg.startsWith("The clock is far ahead")), { timeout: 60_000 });
  await node.chain.idle();
  expect(node.published).toHaveLength(published);

  node.goTo(4);
  for (let slot = 5; slot <= 40; slot++) await runSlot(slot);
  expect(failuresIn(outcomes)).toEqual([]);
  expect(node.chain.finalized.epoch).toBeGreaterThanOrEqual(2);
});
