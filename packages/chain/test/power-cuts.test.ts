import { Chain } from "@cresset/chain";
import { processSlots } from "@cresset/state-transition";
import { expect, it } from "vitest";
import { FailingMedium, seeded } from "../../storage/test/failing-medium.ts";
import { build, genesisOf } from "./support/block-builder.ts";
import { chainUpTo, expectServes, SHORT_RETENTION, scrubAll, TRUSTING } from "./support/stored-chain.ts";
import { StoringEngine, TestNode } from "./support/test-node.ts";

it("reaches its head after a power cut at any write of import, finalization and pruning, and loses nothing final", async () => {
  // The chain crosses into Gloas, and goes on until the first history file has expired.
  const genesis = genesisOf("fulu", { gloas: 130 }, undefined, SHORT_RETENTION);
  const anchor = build({ ...genesis, state: processSlots(genesis.state.clone(), 1007) }, 1007);
  const main = chainUpTo(anchor, 1082);
  const rival = build(main[5], 1017, { label: "rival" });
  const [medium, engine, random] = [new FailingMedium(), new StoringEngine(), seeded(7)];
  const newNode = () =>
    Object.assign(new TestNode(genesis.state.spec, Number(genesis.state.genesisTime), TRUSTING), { engine });
  const node = Object.assign(newNode(), { medium });

  const cuts = [];
  const confirmed = { blocks: 0, finalized: 0, hasBegun: false };
  medium.onWrite = (point) =>
    cuts.push({ point, image: medium.afterPowerCut(random), now: node.clock.now(), ...confirmed });
  node.clock.set(node.timeOf(anchor.slot));
  node.watch(await Chain.start(await node.options(), { ...anchor, state: anchor.state.clone() }));
  confirmed.hasBegun = true;
  for (const built of main) {
    // The rival leads for a moment, so that a state of a branch that dies is stored.
    if (built === main[6]) await node.sync(rival);
    if (built.slot % 8 === 0) await node.store.sidecars.put(built, [{ index: 0, bytes: Uint8Array.of(1, 2, 3) }]);
    await node.sync(built);
    Object.assign(confirmed, { blocks: confirmed.blocks + 1, finalized: node.chain.finalized.epoch });
    if (built.slot % 8 === 2) await node.setSlot(built.slot, 0.45 * node.spec.config.SLOT_DURATION_MS);
  }
  await node.chain.close();
  medium.onWrite("the end");
  const kinds = new Set(cuts.map(({ point }) => point.split("/")[0]));
  for (const action of ["append", "sync", "name", "remove"]) {
    for (const folder of ["history", "states", "spares", "derived", "sidecars"])
      expect(kinds).toContain(`${action} ${folder}`);
  }

  for (const [number, { point, image, now, blocks, finalized, hasBegun }] of cuts.entries()) {
    const revived = Object.assign(newNode(), { medium: image });
    revived.clock.set(now);
    const chain = await Chain.resume(await revived.options());
    expect(chain !== undefined || !hasBegun, point).toBe(true);
    revived.watch(chain ?? (await Chain.start(await revived.options(), { ...anchor, state: anchor.state.clone() })));
    const held = main.findLastIndex(({ root }) => revived.chain.forkChoice.get(root)) + 1;
    expect(held, point).toBeGreaterThanOrEqual(blocks);
    expect(revived.chain.finalized.epoch, point).toBeGreaterThanOrEqual(finalized);
    // Until a vote is in, a block loses to its rival, or to the payload that it skips.
    if (held > 12 && !main[held - 2].isSkipped) expect(revived.chain.head.root, point).toBe(main[held - 1].root);

    const end = number % 25 === 0 ? main.length : Math.min(main.length, Math.max(held + 2, 13));
    const next = main.slice(Math.max(0, held - 1), main[end - 2].isSkipped ? end + 1 : end);
    await revived.sync(...next);
    expect(revived.chain.head, point).toMatchObject({ root: next.at(-1).root, optimistic: false });
    await revived.chain.upkeep.tidy();
    const { earliestSlot } = revived.chain.history;
    expect(earliestSlot, point).toBeLessThanOrEqual(Math.max(anchor.slot, (revived.chain.finalized.epoch - 2) * 8));
    await expectServes(
      revived,
      [anchor, ...main].filter(({ slot }) => slot >= earliestSlot && slot <= next.at(-1).slot),
    );
    await scrubAll(revived);
    expect([revived.errors, revived.findings], point).toEqual([[], []]);
  }
});
