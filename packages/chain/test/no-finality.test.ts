import { expect, it } from "vitest";
import { build, genesisOf } from "./support/block-builder.ts";
import { TestNode } from "./support/test-node.ts";

const EPOCHS = 60;

it.each([
  [1 / 8, 12 + 3],
  [1, 96 + 16],
])(
  "with caches at %d of their size, a long time without finality leaves %d states in memory",
  async (cacheScale, most) => {
    const genesis = genesisOf("fulu");
    const node = await TestNode.start(genesis, 0, { cacheScale });
    const main = [genesis];
    for (let epoch = 0; epoch < EPOCHS; epoch++) {
      main.push(build(main.at(-1), 8 * epoch + 1));
      main.push(build(main.at(-1), 8 * epoch + 2));
      await node.sync(...main.slice(-2));
      if (epoch % 10 === 9) await node.sync(build(main.at(-9), 8 * epoch + 5, { label: "fork" }));
    }
    const { states } = node.chain.parts.context;
    // The head, justified and finalized states come on top.
    expect(states.cache.entries.size).toBeGreaterThanOrEqual(most);
    expect(states.cache.entries.size).toBeLessThanOrEqual(most + 3);
    expect(node.chain.finalized.epoch).toBe(0);
    expect((await node.store.states.between()).length).toBeLessThan(EPOCHS * 0.7);
    await node.restart();
    expect([node.chain.head.root, node.errors]).toEqual([main.at(-1).root, []]);
  },
);
