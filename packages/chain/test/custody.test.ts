import { columnsOfGroups, custodyGroups, localSpec, validatorsCustodyRequirement } from "@cresset/spec";
import { describe, expect, it, onTestFinished } from "vitest";
import { buildChain, genesisOf } from "./support/block-builder.ts";
import { TestNode } from "./support/test-node.ts";

const genesis = genesisOf("fulu");
const { spec } = genesis.state;
const blocks = buildChain(genesis, 42);
const ID = 2n ** 256n - 2n;
const columnsOf = (count, id = ID) => columnsOfGroups(spec, custodyGroups(spec, id, count));
const first = (count) => [...Array(count).keys()];
const without = (columns, others) => columns.filter((column) => !others.includes(column));

async function start(anchor = genesis, mode = undefined) {
  const node = await TestNode.start(anchor);
  onTestFinished(() => node.chain.close());
  await node.chain.custody.adopt(ID, mode);
  return node;
}

async function attach(node, validators) {
  node.chain.custody.attach(validators);
  await node.chain.idle();
}

const promised = ({ chain: { custody } }) => [custody.advertisedCount, custody.earliestSlot];

describe("custody", () => {
  it("takes a group for each 32 ETH, from 8 up to all", () => {
    const mainnet = localSpec({ preset: "mainnet", fork: "fulu" });
    const counts = [0n, 287n, 288n, 4095n, 4096n, 10n ** 9n].map((eth) =>
      validatorsCustodyRequirement(mainnet, eth * 10n ** 9n),
    );
    expect(counts).toEqual([8, 8, 9, 127, 128, 128]);
  });

  it.each([
    [undefined, 4, 8],
    ["semi-supernode", 64, 64],
    ["supernode", 128, 128],
  ])("of mode %s keeps %i groups and samples %i, after a restart without the mode too", async (mode, kept, sampled) => {
    const node = await start(genesis, mode);
    await node.crash();
    await node.chain.custody.adopt(ID);
    const { custody } = node.chain;
    expect([custody.columns, custody.sampledColumns(0)]).toEqual([columnsOf(kept), columnsOf(sampled)]);
    expect([promised(node), custody.gaps()]).toEqual([[kept, 0], []]);
  });

  it("grows with an epoch, promises only what is held, and does not fall", async () => {
    const node = await start();
    await node.sync(...blocks.slice(0, 10));
    await attach(node, [...first(20), 3, 10 ** 9]);
    let { custody } = node.chain;
    expect([1, 2].map((epoch) => custody.sampledColumns(epoch))).toEqual([columnsOf(8), columnsOf(20)]);
    expect([custody.subscribedColumns, promised(node)]).toEqual([columnsOf(20), [4, 0]]);

    await node.sync(...blocks.slice(10, 16));
    expect([promised(node), custody.gaps()]).toEqual([[20, 16], []]);
    expect(custody.earliestSlotOf(columnsOf(4))).toBe(0);
    await node.sync(...blocks.slice(16));
    const columns = without(columnsOf(20), columnsOf(4));
    expect(custody.gaps()).toEqual([{ fromSlot: 0, toSlot: 16, columns }]);

    // The first leaves a hole above it, and the second lacks a column.
    await custody.markHeld({ fromSlot: 0, toSlot: 15, columns });
    await custody.markHeld({ fromSlot: 12, toSlot: 16, columns: columns.slice(1) });
    expect(promised(node)).toEqual([20, 16]);
    expect(custody.gaps()).toEqual([
      { fromSlot: 12, toSlot: 16, columns: columns.slice(0, 1) },
      { fromSlot: 0, toSlot: 12, columns },
    ]);
    await custody.markHeld({ fromSlot: 8, toSlot: 16, columns });
    custody = (await node.crash()).chain.custody;
    await custody.adopt(ID);
    await attach(node, [1]);
    expect([promised(node), await node.metric("beacon_custody_groups_backfilled")]).toEqual([[20, 8], 4]);
    await custody.markHeld(custody.gaps()[0]);
    expect([promised(node), custody.gaps(), node.errors]).toEqual([[20, 0], [], []]);
  });

  it("counts neither unknown validators nor those that have left", async () => {
    const node = await start();
    await attach(node, [10 ** 6]);
    expect(node.chain.custody.columns).toHaveLength(4);
    await attach(node, first(10));
    await node.setSlot(24);
    await attach(node, first(22).slice(10));
    expect(node.chain.custody.columns).toHaveLength(12);
  });

  it("holds nothing behind a checkpoint, nor of the groups that a new identity brings", async () => {
    const node = await start(blocks[7]);
    expect(node.chain.custody.gaps()).toEqual([{ fromSlot: 0, toSlot: 9, columns: columnsOf(4) }]);
    await node.chain.custody.markHeld(node.chain.custody.gaps()[0]);
    await node.sync(...blocks.slice(8, 12));
    await node.restart();
    expect(promised(node)).toEqual([4, 0]);
    await node.chain.custody.adopt(1000n);
    expect([node.chain.custody.columns, promised(node)]).toEqual([columnsOf(4, 1000n), [4, 13]]);
  });

  it("owes nothing from before retention", async () => {
    const node = await start(blocks[7]);
    const retention = spec.config.MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS;
    const { custody, clock } = node.chain;
    await node.chain.close();
    node.clock.set(clock.startOf(spec.startSlot(retention + 1)));
    expect(custody.gaps()).toMatchObject([{ fromSlot: 8, toSlot: 9 }]);
    node.clock.set(clock.startOf(spec.startSlot(retention + 2)));
    expect([promised(node), custody.gaps()]).toEqual([[4, 0], []]);
  });

  it("owes blob sidecars from before Fulu, where more groups cost nothing", async () => {
    const chain = buildChain(genesisOf("electra", { fulu: 2 }), 24);
    const early = await start(chain[7]);
    await attach(early, first(10));
    expect([promised(early), early.chain.custody.gaps()]).toEqual([[10, 9], [{ fromSlot: 0, toSlot: 9, columns: [] }]]);

    const late = await start(chain[23]);
    const { custody } = late.chain;
    const gaps = custody.gaps();
    expect(gaps).toEqual([
      { fromSlot: 16, toSlot: 25, columns: columnsOf(4) },
      { fromSlot: 0, toSlot: 16, columns: [] },
    ]);
    await custody.markHeld(gaps[0]);
    expect(promised(late)).toEqual([4, 16]);
    await custody.markHeld(gaps[1]);
    expect(promised(late)).toEqual([4, 0]);
  });
});
