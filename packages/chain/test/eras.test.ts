import { readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { decompress } from "@chainsafe/snappy-wasm";
import { stateOfEra } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { encodeSignedBlock } from "@cresset/spec";
import { EraFileError, readEraFile, writeEraFile } from "@cresset/storage";
import { describe, expect, it } from "vitest";
import { damageFile, filesIn, seeded } from "../../storage/test/failing-medium.ts";
import { framesOf, newFolder } from "../../storage/test/folders.ts";
import { genesisOf } from "./support/block-builder.ts";
import { chainUpTo, expectServes, recordedRoots, scrubAll, servedRoots } from "./support/stored-chain.ts";
import { StoringEngine, TestNode } from "./support/test-node.ts";

const genesis = genesisOf("fulu", { gloas: 10 });
const { spec } = genesis.state;
const main = chainUpTo(genesis, 220);
const between = (first, last) => main.filter(({ slot }) => slot >= first && slot <= last);
const at = (slot) => between(slot, slot)[0];
const source = await TestNode.start(genesis, 0, { engine: new StoringEngine() });
await source.sync(...main);

async function exported({ chain }, eras = [0, 1, 2, 3]) {
  const folder = newFolder();
  const paths = [];
  for (const era of eras) paths.push(await chain.eras.export(era, folder));
  return paths;
}

async function groupsIn(...paths) {
  const groups = [];
  for (const path of paths) for await (const group of readEraFile(path, 64)) groups.push(group);
  return groups;
}

async function importInto({ chain }, ...paths) {
  const readers = (await groupsIn(...paths)).reverse().map((group) => async () => group);
  let count = 0;
  for await (const blocks of chain.eras.import(readers)) count += blocks;
  return count;
}

const fromCheckpoint = (overrides) => TestNode.start(at(200), 220, overrides);

/** Writes an era again, after `change` has had its way with the SSZ. */
async function rewritten(path, change) {
  const [group] = await groupsIn(path);
  const parts = {
    blocks: await Promise.all(group.blocks.map(async ({ slot, read }) => ({ slot, bytes: await read() }))),
    envelopes: await Promise.all(group.envelopes.map(async (read) => ({ bytes: await read() }))),
    state: await group.state(),
  };
  change(parts);
  const copy = join(newFolder(), "changed.era");
  await writeEraFile(copy, {
    era: group.era,
    slotsPerEra: 64,
    ...parts,
    blocks: framesOf(...parts.blocks),
    envelopes: framesOf(...parts.envelopes),
  });
  return copy;
}

describe("an era file", () => {
  // These follow the text of e2store-format-specs, and share no code with the reader.
  function recordAt(file, position) {
    const length = Number(file.readBigUInt64LE(position) >> 16n);
    return {
      type: file.toString("hex", position, position + 2),
      data: file.subarray(position + 8, position + 8 + length),
    };
  }
  function indexEndingAt(file, end) {
    const count = Number(file.readBigInt64LE(end - 8));
    const start = end - (count * 8 + 24);
    const offsets = Array.from({ length: count }, (_, slot) => Number(file.readBigInt64LE(start + slot * 8 + 16)));
    expect(recordAt(file, start).type).toBe("6932");
    return {
      start,
      slot: Number(file.readBigInt64LE(start + 8)),
      records: offsets.map((offset) => offset && recordAt(file, start + offset)),
    };
  }
  function unframed({ type, data }) {
    expect(data.toString("latin1", 0, 10)).toBe("\xff\x06\x00\x00sNaPpY");
    const parts = [];
    for (let position = 10; position < data.length; position += 4 + data.readUIntLE(position + 1, 3)) {
      const body = data.subarray(position + 8, position + 4 + data.readUIntLE(position + 1, 3));
      parts.push(data[position] === 0 ? decompress(body) : body);
    }
    return [type, toHex(Buffer.concat(parts))];
  }
  function typesIn(file) {
    const types = [];
    for (let position = 0; position < file.length; position += 8 + recordAt(file, position).data.length) {
      types.push(recordAt(file, position).type);
    }
    return types.join(" ");
  }

  it("has the published name and layout", async () => {
    const paths = await exported(source, [0, 1, 2]);
    const summaries = [...at(200).state.historicalSummaries].map((each) =>
      spec.types.capella.HistoricalSummary.hashTreeRoot(each),
    );
    const roots = [genesis.state.genesisValidatorsRoot, ...summaries].map((root) => toHex(root).slice(2, 10));
    expect(paths.map((path) => basename(path))).toEqual([0, 1, 2].map((era) => `dev-0000${era}-${roots[era]}.era`));
    const [first, second, third] = paths.map((path) => readFileSync(path));
    expect([first.toString("hex", 0, 8), typesIn(first)]).toEqual(["6532000000000000", "6532 0200 6932"]);
    expect(typesIn(second)).toMatch(/^6532( 0100){61} 0200 6932 6932$/);
    expect(typesIn(third)).toMatch(/^6532( 0100){61} 0200( c501)+ 6932 6932$/);

    const states = indexEndingAt(third, third.length);
    expect([states.slot, states.records.map(unframed)]).toEqual([128, [["0200", toHex(at(128).state.encode())]]]);
    const blocks = indexEndingAt(third, states.start);
    const expected = Array.from({ length: 64 }, (_, offset) => at(64 + offset));
    expect(blocks.slot).toBe(64);
    expect(blocks.records.map((record) => record && unframed(record))).toEqual(
      expected.map((built) => (built ? ["0100", toHex(encodeSignedBlock(spec, built.block))] : 0)),
    );
  });

  it("fills the history of a node that began at a checkpoint, and comes out of it the same", async () => {
    const paths = await exported(source);
    const node = await fromCheckpoint({ retention: { archive: true } });
    expect(await exported(node)).toEqual([undefined, undefined, undefined, undefined]);
    expect([await importInto(node, ...paths), await importInto(node, ...paths)]).toEqual([
      between(1, 191).length + 1,
      0,
    ]);
    expect(node.chain.filler.gaps).toMatchObject([{ floor: 191, end: 200, root: at(199).root }]);
    await expectServes(node, between(1, 191));

    const rest = between(191, 199);
    await node.chain.filler.fill(
      rest.map(({ block }) => block),
      rest.map(({ envelope }) => envelope),
    );
    await node.tidy();
    expect(await servedRoots(node, 200)).toEqual(recordedRoots(main).slice(0, 200));
    expect((await exported(node)).map((path) => readFileSync(path))).toEqual(paths.map((path) => readFileSync(path)));
  });

  it("may hold several eras and unknown records, and lack the genesis block and the payloads", async () => {
    const [zero, one, two] = await exported(source, [0, 1, 2]);
    const parts = [
      zero,
      await rewritten(one, ({ blocks }) => blocks.shift()),
      await rewritten(two, ({ envelopes }) => envelopes.splice(0)),
    ];
    const joined = Buffer.concat(parts.map((path) => readFileSync(path)));
    const path = join(newFolder(), "joined.era");
    writeFileSync(
      path,
      Buffer.concat([joined.subarray(0, 8), Buffer.from("9999010000000000ff", "hex"), joined.subarray(8)]),
    );
    const node = await fromCheckpoint();
    await importInto(node, path);
    expect([node.chain.filler.gaps.length, await node.store.canonicalRoot(0)]).toEqual([1, genesis.root]);
    const owed = between(80, 125).filter(({ isSkipped }) => !isSkipped);
    expect((await node.chain.losses.wanted(99)).map(({ slot }) => slot).reverse()).toEqual(
      owed.map(({ slot }) => slot),
    );
  });

  it("mends damaged history without peers", async () => {
    const paths = await exported(source);
    const node = await fromCheckpoint();
    await importInto(node, ...paths);
    damageFile(node.medium.disk, filesIn(node.medium.disk, "history")[0], "cut");
    await scrubAll(node);
    expect(node.chain.losses.count).toBeGreaterThan(50);
    await importInto(node, ...paths);
    expect(node.chain.losses.count).toBe(0);
    await expectServes(node, between(1, 191));
  });

  const flip = (bytes, position) => {
    bytes[position < 0 ? bytes.length + position : position] ^= 1;
  };
  it.each([
    [({ blocks }) => flip(blocks[9].bytes, 130), "block 73 is not the chain's"],
    [({ blocks }) => blocks[9].bytes.set(blocks[8].bytes.subarray(4, 100), 4), "a signature near slot 64 is wrong"],
    [({ blocks }) => blocks.splice(9, 1), "it lacks the block of slot 73"],
    [({ blocks }) => blocks.splice(9, 1, { slot: 73, bytes: new Uint8Array(5) }), "block 73 of era 2 cannot be read"],
    [({ envelopes }) => flip(envelopes[0].bytes, -60), "the payload of slot 80 is not the chain's"],
    [({ state }) => flip(state, 200), "it is of another chain"],
    [({ state }) => flip(state, 10), "it is of another network"],
    [({ state }) => flip(state, 40), "has the state of slot 129"],
  ])("is refused, with nothing stored, if it is not the chain's (%#)", async (change, cause) => {
    const [path] = await exported(source, [2]);
    const node = await TestNode.start(at(200), 220);
    const changed = await rewritten(path, change);
    await expect(importInto(node, changed)).rejects.toThrow(new RegExp(`^${changed}: .*${cause}`));
    expect(await node.store.canonicalBlocks(0, 200)).toEqual([]);
  });

  it("is read whole or refused by name, wherever it is changed or cut", async () => {
    const [path] = await exported(source, [2]);
    const [good, random] = [readFileSync(path), seeded(3)];
    const contents = async () => {
      const [group] = await groupsIn(path);
      const blocks = await Promise.all(group.blocks.map(async ({ slot, read }) => `${slot} ${toHex(await read())}`));
      for (const read of group.envelopes) await read();
      return [blocks, toHex((await stateOfEra(spec, group)).root())];
    };
    const expected = await contents();
    for (let round = 0; round < 150; round++) {
      const position = round % 3 === 0 ? good.length - 1 - random(600) : random(good.length);
      writeFileSync(
        path,
        round % 4 === 0 ? good.subarray(0, position) : good.with(position, good[position] ^ (1 << random(8))),
      );
      const result = await contents().catch((error) => error);
      if (!(result instanceof EraFileError)) expect(result).toEqual(expected);
    }
  });
});
