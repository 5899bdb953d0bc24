import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { toHex } from "@cresset/crypto";
import { ForkChoice } from "@cresset/fork-choice";
import { FileError } from "@cresset/spec";
import { applyDiff, decodeStateOfFork, encodeDiff, imageOf, StateDecodingError, stateOfImage } from "@cresset/state";
import { EraFileError, readEraFile, writeEraFile } from "@cresset/storage";
import { afterAll, expect, it } from "vitest";
import { empty, fulu, gloas, Scene } from "../packages/fork-choice/test/fixtures.ts";
import { sealRecord, unsealRecord } from "../packages/storage/src/checksum.ts";
import { bytesInRecord, encodeRecord, isRecordOf } from "../packages/storage/src/history/format.ts";
import { HistoryFile } from "../packages/validator/src/protection/history-file.ts";
import { realDisk } from "../packages/validator/src/store/disk.ts";
import { Random, randomValue } from "../test-support/random-values.ts";
import { damageText, expectSameBytes, fuzz } from "./fuzzer.ts";

const random = new Random(11);
const folder = mkdtempSync(join(tmpdir(), "cresset-fuzz-"));
afterAll(() => rmSync(folder, { recursive: true }));

class Damaged extends Error {}
function refuse() {
  throw new Damaged();
}

it("a damaged record is never taken for a sound one", async () => {
  const [key, root, content] = [random.bytes(9), toHex(random.bytes(32)), random.bytes(300)];
  const check = (bytes) => expectSameBytes(bytes, content);
  const index = {
    name: "index record",
    sample: sealRecord(key, content),
    parse: (bytes) => unsealRecord(key, bytes) ?? refuse(),
    check,
  };
  const history = {
    name: "history record",
    sample: encodeRecord({ kind: "block", form: "plain", slot: 5, root, link: random.bytes(4), bytes: content }),
    parse: (bytes) => (isRecordOf(root, "block", Buffer.from(bytes)) ? bytesInRecord(bytes) : refuse()),
    check,
  };
  await fuzz([index, history], { isRefusal: (error) => error instanceof Damaged });
});

it("stored fork choice encodes back, or is refused", async () => {
  const targets = [fulu, gloas].map((spec) => {
    const scene = new Scene(spec);
    for (const [slot, parent] of ["anchor", "0", "0", "2"].entries()) scene.block(`${slot}`, empty(parent), slot + 1);
    return {
      name: "fork choice",
      sample: scene.forkChoice.encode(),
      parse: (bytes) => ForkChoice.decode(spec, bytes),
      check: (read) => expectSameBytes(ForkChoice.decode(spec, read.encode()).encode(), read.encode()),
    };
  });
  await fuzz(targets, { isRefusal: (error) => error instanceof RangeError });
});

async function diffTargets() {
  const type = gloas.typeOf("gloas", "BeaconState");
  const [base, next] = [30, 40].map((listLength) =>
    imageOf(decodeStateOfFork(gloas, "gloas", type.serialize(randomValue(type, random, { listLength })))),
  );
  const frames = [];
  for await (const frame of encodeDiff(next, base)) frames.push(frame);
  const read = async (all) => stateOfImage(gloas, await applyDiff(all, base));
  const sound = await read(frames);
  // The node compares the root with the one that it stored.
  const check = (state) => {
    if (toHex(state.root()) === toHex(sound.root())) expectSameBytes(state.encode(), sound.encode());
  };
  return {
    pages: frames.map((sample, at) => ({
      name: `diff frame ${at}`,
      sample,
      parse: (bytes) => read(frames.with(at, bytes)),
      check,
    })),
    table: {
      name: "diff table",
      sample: inflateRawSync(frames[0]),
      parse: (bytes) => read(frames.with(0, deflateRawSync(bytes))),
      check,
    },
  };
}

// On disk a checksum guards each frame. These are damaged behind it.
it.each(["pages", "table"])("a diff with damaged %s is refused, or shows in the root", async (part) => {
  const { pages, table } = await diffTargets();
  const options = { isRefusal: (error) => error instanceof StateDecodingError, share: 0.4 };
  await (part === "pages" ? fuzz(pages, options) : fuzz([table], { ...options, damage: damageText }));
});

it("an era file gives only what was put in it", async () => {
  const path = join(folder, "one.era");
  const [state, ...messages] = [2000, 100, 300, 50].map((size) => random.bytes(size));
  const blocks = [8, 11].map((slot, at) => ({ slot, bytes: messages[at] }));
  await writeEraFile(path, { era: 2, slotsPerEra: 8, state, blocks, envelopes: [{ slot: 8, bytes: messages[2] }] });
  const target = {
    name: "era file",
    sample: readFileSync(path),
    async parse(bytes) {
      writeFileSync(path, bytes);
      const read = [];
      for await (const group of readEraFile(path, 8)) {
        for (const reader of [group.state, ...group.blocks.map((block) => block.read), ...group.envelopes]) {
          read.push(await reader());
        }
      }
      return read;
    },
    check(read) {
      const known = [state, ...messages].map((bytes) => toHex(bytes));
      // A frame that has become padding leaves nothing, which is no block or state.
      known.push("0x");
      for (const bytes of read) expect(known).toContain(toHex(bytes));
    },
  };
  await fuzz([target], { isRefusal: (error) => error instanceof EraFileError, share: 0.4 });
});

it("a damaged slashing database keeps every mark, or stops the client", async () => {
  const path = join(folder, "slashing-protection.log");
  const [file, all] = [await HistoryFile.create(realDisk, path, random.bytes(32)), new Map()];
  for (let round = 1n; round <= 4n; round++) {
    const entry = [
      toHex(random.bytes(48)),
      { proposalSlot: round, sourceEpoch: round, targetEpoch: round + 1n, importedAt: 0n },
    ];
    await file.record(new Map([entry]), all.set(...entry));
  }
  const target = {
    name: "slashing database",
    sample: readFileSync(path),
    parse: (bytes) => HistoryFile.open({ read: async () => bytes }, path),
    check: ({ history }) => expect(history).toEqual(all),
  };
  await fuzz([target], { isRefusal: (error) => error instanceof FileError });
});
