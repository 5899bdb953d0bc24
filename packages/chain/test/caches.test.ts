import { inlineVerifier, interopSecretKey, KeyTable } from "@cresset/crypto";
import { BUILDER_WITHDRAWAL_PREFIX, computeDomain, computeSigningRoot, localSpec } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import { expect, it, onTestFinished, vi } from "vitest";
import { buildChain, genesisOf } from "./support/block-builder.ts";
import { TestNode } from "./support/test-node.ts";

function depositOf(spec, index, prefix, amount = 32_000_000_000n) {
  const key = interopSecretKey(index);
  const withdrawalCredentials = Uint8Array.of(prefix, ...new Uint8Array(31));
  const message = { pubkey: key.publicKey, withdrawalCredentials, amount };
  const root = spec.types.phase0.DepositMessage.hashTreeRoot(message);
  const signature = key.sign(computeSigningRoot(root, computeDomain("DEPOSIT", spec.config.GENESIS_FORK_VERSION)));
  return { ...message, signature, slot: 0n };
}

async function lookups(node, cache) {
  const { values } = await node.registry.getSingleMetric("cresset_cache_lookups_total").get();
  const own = values.filter(({ labels }) => labels.cache === cache);
  return Object.fromEntries(own.map(({ labels, value }) => [labels.result, value]));
}

it("has checked the pending deposits before an epoch or the Gloas upgrade needs them", async () => {
  const { state } = genesisOf("fulu", { gloas: 1 });
  const { spec } = state;
  const ordinary = depositOf(spec, 100, 1);
  const builder = depositOf(spec, 101, BUILDER_WITHDRAWAL_PREFIX);
  // The deposits that are not final keep the rest from being reached by any epoch.
  const queue = [ordinary, ...Array(200).fill({ ...ordinary, slot: 1n })];
  for (let amount = 1n; amount <= 20n; amount++) queue.push({ ...depositOf(spec, 101, 1), amount });
  for (const deposit of [...queue, builder]) state.pendingDeposits.push(deposit);
  const node = await TestNode.start({ state });
  onTestFinished(() => node.chain.close());
  await node.chain.idle();

  const upgraded = await node.chain.stateAt(node.chain.head.root, 8);
  expect([upgraded.validators.length, upgraded.builders.length]).toEqual([33, 1]);
  expect(await lookups(node, "deposit_signatures")).toEqual({ hit: 22, miss: 0 });
});

it("checks a deposit once for concurrent callers, and takes no other for it", async () => {
  const spec = localSpec({ preset: "minimal", fork: "gloas" });
  const { depositSignatures } = new SharedCaches();
  const verifier = { verify: vi.fn(inlineVerifier(new KeyTable()).verify) };
  const deposit = depositOf(spec, 1, 1);
  await Promise.all([1, 2].map(() => depositSignatures.checkAhead(spec, [deposit, deposit], "DEPOSIT", verifier)));
  expect(verifier.verify.mock.calls.map(([sets]) => sets.length)).toEqual([1]);
  expect(depositSignatures.isValid(spec, deposit, "DEPOSIT")).toBe(true);
  expect(depositSignatures.isValid(spec, deposit, "BUILDER_DEPOSIT")).toBe(false);
  const other = depositOf(spec, 2, 2, 1n);
  for (const field of ["pubkey", "withdrawalCredentials", "amount", "signature"]) {
    expect(depositSignatures.isValid(spec, { ...deposit, [field]: other[field] }, "DEPOSIT")).toBe(false);
  }
  expect(depositSignatures.counter).toMatchObject({ hits: 1, misses: 5 });
});

it.each([
  ["skipped_slot_states", 5],
  ["checkpoint_states", 8],
])("builds one of the %s for concurrent callers, and counts them", async (cache, slot) => {
  const genesis = genesisOf("fulu");
  const node = await TestNode.start(genesis);
  onTestFinished(() => node.chain.close());
  await node.sync(...buildChain(genesis, 2));
  const before = await lookups(node, cache);
  const states = await Promise.all([1, 2, 3].map(() => node.chain.stateAt(node.chain.head.root, slot)));
  expect(new Set(states).size).toBe(1);
  expect(await lookups(node, cache)).toEqual({ hit: before.hit + 2, miss: before.miss + 1 });
  for (const shared of ["shufflings", "proposers"]) expect((await lookups(node, shared)).hit).toBeGreaterThan(0);
});
