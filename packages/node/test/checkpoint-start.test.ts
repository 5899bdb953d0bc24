import { once } from "node:events";
import { createServer } from "node:http";
import { Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { encodeSignedBlock, ManualClock } from "@cresset/spec";
import { latestBlockRoot, processSlots } from "@cresset/state-transition";
import { pino } from "pino";
import { describe, expect, it, onTestFinished } from "vitest";
import { build, buildChain, genesisOf } from "../../chain/test/support/block-builder.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { chooseStart } from "../src/start/choose-start.ts";

const genesis = genesisOf("fulu");
const main = buildChain(genesis, 10);
const { spec } = genesis.state;
const network = { name: "dev", spec };
const STATES = "/eth/v2/debug/beacon/states";

/** Each path has its answers in turn, of which the last repeats: bytes, a status, or "cut" for a broken connection. */
async function provider(answers) {
  const asked = [];
  const server = createServer(({ url }, response) => {
    const answer =
      answers[url]?.[Math.min(asked.filter((each) => each === url).length, answers[url].length - 1)] ?? 404;
    asked.push(url);
    if (answer === "cut") response.writeHead(200, { "content-length": 1000 }).write("x", () => response.destroy());
    else if (typeof answer === "number") response.writeHead(answer).end();
    else response.end(answer);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { asked, url: new URL(`http://127.0.0.1:${server.address().port}`) };
}

/** The clock stands at `slot`, and skips each pause before a retry. */
function surroundings(slot) {
  const clock = new ManualClock(Number(genesis.state.genesisTime) * 1000 + slot * spec.config.SLOT_DURATION_MS);
  const write = (line) => clock.set(clock.now() + 1000 * (JSON.parse(line).seconds ?? 0));
  return { clock, logger: pino({}, { write }), stop: new AbortController().signal };
}

const start = ({ url }, slot, { store, stateId, ...options } = {}) =>
  chooseStart(network, store, { ...surroundings(slot), checkpoint: { kind: "url", url, stateId }, ...options });
const rootOf = (anchor) => toHex(latestBlockRoot(anchor.state));

describe("a checkpoint URL", () => {
  it("is asked again after failures that may pass", async () => {
    const server = await provider({
      [`${STATES}/finalized`]: [503, "cut", 429, main[7].state.encode()],
      "/eth/v2/beacon/blocks/8": [encodeSignedBlock(spec, main[7].block)],
    });
    const anchor = await start(server, 20);
    expect([rootOf(anchor), anchor.block.message.slot, server.asked.length]).toEqual([main[7].root, 8n, 5]);
  });

  it.each([
    [500, 7, "in 7 tries: the server answered with status 500"],
    [403, 1, "fetched: the server answered with status 403"],
  ])("that keeps answering %i is given up", async (status, tries, message) => {
    const server = await provider({ [`${STATES}/finalized`]: [status] });
    await expect(start(server, 20)).rejects.toThrow(message);
    expect(server.asked).toHaveLength(tries);
  });

  it("need serve only the state that is asked for, which may be unfinalized", async () => {
    const anchor = await start(await provider({ [`${STATES}/head`]: [main[9].state.encode()] }), 20, {
      stateId: "head",
    });
    expect([rootOf(anchor), anchor.block]).toEqual([main[9].root, undefined]);
  });

  it("must match a given genesis, which the chain then serves", async () => {
    const serving = (state) =>
      provider({ [`${STATES}/finalized`]: [main[7].state.encode()], [`${STATES}/genesis`]: [state.encode()] });
    const wrong = await serving(genesisOf("fulu", {}, 40).state);
    await expect(start(wrong, 20, { genesisStateUrl: wrong.url })).rejects.toThrow("a state of another network");

    const right = await serving(genesis.state);
    const node = await TestNode.start(await start(right, 20, { genesisStateUrl: right.url }));
    await node.restart();
    expect((await node.chain.stateHistory.bySlot(0)).state.root()).toEqual(genesis.state.root());
  });
});

describe("a data folder that holds a chain", () => {
  const lateSlot = 8 * 300;
  const late = build(main[9], lateSlot);
  const prepare = async (state) => {
    const node = await TestNode.start(genesis);
    await node.sync(...main);
    await node.chain.close();
    return { node, store: node.store, server: await provider({ [`${STATES}/finalized`]: [state.encode()] }) };
  };

  it("is resumed within the weak subjectivity period, or if the operator accepts its age", async () => {
    const { store, server } = await prepare(late.state);
    expect(await start(server, 8 * 250, { store })).toMatchObject({ root: genesis.root });
    expect(await start(server, lateSlot, { store, ignoreWsCheck: true })).toMatchObject({ root: genesis.root });
    expect(server.asked).toEqual([]);
  });

  it("takes a new checkpoint once it is past the period", async () => {
    const { store, server } = await prepare(late.state);
    expect(rootOf(await start(server, lateSlot, { store }))).toBe(late.root);
  });

  it("takes no checkpoint that is stale too, or of another network", async () => {
    const { store, server } = await prepare(main[9].state);
    await expect(start(server, lateSlot, { store })).rejects.toThrow("The checkpoint is 299 epochs old");
    const foreign = await prepare(processSlots(genesisOf("fulu", {}, 40).state, 8));
    await expect(start(foreign.server, lateSlot, { store })).rejects.toThrow("a state of another network");
  });

  it("is reset on request, but not again to the same checkpoint", async () => {
    const fork = build(main[3], 9, { label: "fork" });
    const { node, store, server } = await prepare(fork.state);
    const anchor = await start(server, 12, { store, resetToCheckpoint: true });
    node.watch(await Chain.start(await node.options(), anchor));
    expect((await node.crash()).chain.head.root).toBe(fork.root);
    expect(await start(server, 12, { store: node.store, resetToCheckpoint: true })).toMatchObject({ root: fork.root });
  });
});
