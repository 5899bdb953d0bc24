import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { toHex } from "@cresset/crypto";
import { executionBlockHash, requestOfBlock } from "@cresset/execution";
import { builtInNetwork, decodeSignedBlock, networkFromFolder } from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";

function expectTrueHashes(spec, blocks) {
  const merged = blocks.filter((block) => requestOfBlock(block) !== undefined);
  expect(merged.length).toBeGreaterThan(0);
  for (const block of merged) {
    const hash = executionBlockHash(spec, spec.forkAtSlot(block.slot), requestOfBlock(block));
    expect(toHex(hash), `slot ${block.slot}`).toBe(toHex(block.body.executionPayload.blockHash));
  }
}

describe.runIf(hasSharedData("execution block hashes"))("the hash of a real payload", () => {
  it.each(["mainnet-bellatrix", "mainnet-capella", "mainnet-deneb", "mainnet-electra", "sepolia", "gnosis"])(
    "is recomputed for every block of %s",
    (name) => {
      const folder = join(unpackShared(`blocks/${name}.tar.xz`), name);
      const index = JSON.parse(readFileSync(join(folder, "index.json"), "utf8"));
      const { spec } = builtInNetwork(index[0].network);
      const blocks = index.map(({ file, fork, type }) => {
        const value = spec.typeOf(fork, type).deserialize(readFileSync(join(folder, file)));
        return value.message ?? value;
      });
      expectTrueHashes(spec, blocks);
    },
    60_000,
  );

  it("is recomputed for every block that geth built under Electra and Fulu", () => {
    const folder = join(unpackShared("chains/prysm-geth.tar.xz"), "prysm-geth");
    const { spec } = networkFromFolder(folder);
    const files = readdirSync(join(folder, "blocks")).map((name) => readFileSync(join(folder, "blocks", name)));
    const blocks = files.map((bytes) => decodeSignedBlock(spec, bytes).message).filter((block) => block.slot > 0n);
    expectTrueHashes(spec, blocks);
  }, 60_000);
});
