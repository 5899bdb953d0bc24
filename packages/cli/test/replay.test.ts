import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decompress } from "@chainsafe/snappy-wasm";
import { describe, expect, test } from "vitest";
import { hasSharedData, SHARED, unpackShared } from "../../../test-support/shared-data.ts";
import { expectRefusal, run, scratchFolder } from "./processes.ts";

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const hasData = hasSharedData("replaying recorded chains");
const chains = hasData ? readdirSync(join(SHARED, "chains")) : [];

describe.skipIf(!hasData)("replay", () => {
  test.each(chains.filter((name) => !name.includes(".")))("%s reaches its recorded root", async (name) => {
    const folder = join(SHARED, "chains", name);
    const { network, pre, blocks } = readJson(join(folder, "meta.json"));
    const files = blocks.map(({ file }) => join(folder, file)).reverse();
    const { stdout } = await run([
      "replay",
      "--network",
      network,
      "--state",
      join(folder, pre.file),
      "--json",
      ...files,
    ]);
    expect(JSON.parse(stdout)).toMatchObject({ state_root: blocks.at(-1).post_state_root, blocks: blocks.length });
  });

  test.each(["lodestar-all-forks", "prysm-geth"])("%s passes through every recorded root", async (name) => {
    const folder = join(unpackShared(`chains/${name}.tar.xz`), name);
    const { stdout, code } = await run([
      "replay",
      "--testnet-dir",
      folder,
      "--state",
      join(folder, "genesis.ssz"),
      join(folder, "blocks"),
    ]);
    const roots = readJson(join(folder, "roots.json")).filter(({ slot }) => slot > 0);
    expect(stdout.match(/^slot .*/gm)).toEqual(
      roots.map(({ slot, state_root }) => `slot ${slot}  state root ${state_root}`),
    );
    expect(code).toBe(0);
  });

  test("--json prints just the benchmark's object, and passes over blocks that the state holds", async () => {
    const folder = join(unpackShared("chains/prysm-geth.tar.xz"), "prysm-geth");
    const { stdout } = await run([
      "replay",
      "--json",
      "--testnet-dir",
      folder,
      "--state",
      join(folder, "finalized_state.ssz"),
      join(folder, "blocks"),
    ]);
    const roots = readJson(join(folder, "roots.json"));
    const figures = ["load_ms", "pubkeys_ms", "epoch_ms", "block_ms", "signatures_ms", "replay_ms", "peak_rss_mib"];
    expect(JSON.parse(stdout)).toEqual({
      state_root: roots.at(-1).state_root,
      blocks: roots.filter(({ slot }) => slot > 64).length,
      ...Object.fromEntries(figures.map((figure) => [figure, expect.any(Number)])),
    });
  });

  describe("names the file and the cause for", () => {
    const sepolia = join(SHARED, "chains/sepolia-fulu-9552074");
    const unpacked = (name) => decompress(readFileSync(join(sepolia, `${name}.ssz_snappy`)));
    const flipped = (bytes, position) => bytes.with(position, bytes[position] ^ 1);
    const otherSignature = (bytes) =>
      Uint8Array.from([...bytes.subarray(0, 4), ...unpacked("anchor_block").subarray(4, 100), ...bytes.subarray(100)]);

    test.each([
      ["a truncated state", "state", (bytes) => bytes.subarray(0, 2_000_000), "cut short"],
      ["an empty state", "state", () => new Uint8Array(0), "cut short"],
      ["a state with bytes added", "state", (bytes) => Buffer.concat([bytes, Buffer.alloc(5)]), "middle of an element"],
      ["a state of another chain", "state", (bytes) => flipped(bytes, 8), "not of sepolia"],
      ["a truncated block", "block", (bytes) => bytes.subarray(0, 500), "cut short"],
      ["an oversized block", "block", () => new Uint8Array(11 * 2 ** 20), "larger than the limit"],
      ["a malformed signature", "block", (bytes) => flipped(bytes, 50), "signature is not valid"],
      ["another block's signature", "block", otherSignature, "proposer_signature"],
      ["a wrong state root", "block", (bytes) => flipped(bytes, 150), "state_root_matches"],
      ["a wrong parent", "block", (bytes) => flipped(bytes, 120), "parent_root_matches"],
      ["a slot that lies months ahead", "block", (bytes) => bytes.with(102, bytes[102] + 8), "proposer_signature"],
    ])("%s", async (_, damaged, damage, cause) => {
      const folder = scratchFolder();
      const paths = { state: join(folder, "state.ssz"), block: join(folder, "block.ssz") };
      for (const [kind, name] of [
        ["state", "pre"],
        ["block", "blocks_0"],
      ]) {
        writeFileSync(paths[kind], kind === damaged ? damage(unpacked(name)) : unpacked(name));
      }
      await expectRefusal(
        ["replay", "--network", "sepolia", "--state", paths.state, paths.block],
        `${paths[damaged]}:`,
        cause,
      );
    });

    test("a state of another network", async () => {
      const state = join(sepolia, "pre.ssz_snappy");
      await expectRefusal(
        ["replay", "--network", "mainnet", "--state", state, sepolia],
        state,
        "a state of sepolia, not of mainnet",
      );
    });

    test("a block of another network", async () => {
      const block = join(SHARED, "chains/mainnet-phase0-0/blocks_0.ssz_snappy");
      await expectRefusal(
        ["replay", "--network", "sepolia", "--state", join(sepolia, "pre.ssz_snappy"), block],
        block,
        "different chains",
      );
    });

    test("a truncated compressed file", async () => {
      const state = join(scratchFolder(), "state.ssz_snappy");
      writeFileSync(state, readFileSync(join(sepolia, "pre.ssz_snappy")).subarray(0, 1000));
      await expectRefusal(["replay", "--network", "sepolia", "--state", state, sepolia], state, "cut short");
    });

    test("a malformed configuration", async () => {
      const folder = scratchFolder();
      writeFileSync(join(folder, "config.yaml"), "GENESIS_FORK_VERSION: 0x0000\n");
      await expectRefusal(
        ["replay", "--testnet-dir", folder, "--state", "any", "any"],
        "config.yaml",
        "GENESIS_FORK_VERSION",
      );
    });
  });
});
