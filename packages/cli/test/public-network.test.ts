import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decompress } from "@chainsafe/snappy-wasm";
import { describe, expect, test } from "vitest";
import { hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { expectRefusal, FREE_PORTS, scratchFolder, serve, startNode } from "./processes.ts";

const SEPOLIA = join(SHARED, "chains/sepolia-fulu-9552074");
const [STATE, ANCHOR, NEXT] = ["pre", "anchor_block", "blocks_0"].map((name) => join(SEPOLIA, `${name}.ssz_snappy`));
const CHECKPOINT = ["--checkpoint-state", STATE, "--checkpoint-block", ANCHOR];
const genesisOf = (network) => join(SHARED, "networks", network, "genesis.ssz_snappy");

/** A node that dials no one, with an engine that answers SYNCING. */
async function offlineNode(network) {
  const folder = scratchFolder();
  const [jwt, datadir] = [join(folder, "jwt.hex"), join(folder, "data")];
  writeFileSync(jwt, "ab".repeat(32));
  const calls = [];
  const endpoint = await serve((_, body) => {
    const { id, method } = JSON.parse(body);
    calls.push(method);
    const status = { status: "SYNCING", latestValidHash: null, validationError: null };
    return {
      jsonrpc: "2.0",
      id,
      result: method.includes("newPayload") ? status : { payloadStatus: status, payloadId: null },
    };
  });
  const bare = ["beacon", "--network", network, "--disable-discovery", "--datadir", datadir, ...FREE_PORTS];
  return { folder, datadir, calls, bare, flags: [...bare, "--execution-endpoint", endpoint, "--execution-jwt", jwt] };
}

/** SSZ block contents with empty lists of proofs and blobs. */
function contentsOf(block) {
  const offsets = Uint32Array.of(12, 12 + block.length, 12 + block.length);
  return Buffer.concat([new Uint8Array(offsets.buffer), block]);
}

describe.skipIf(!hasSharedData("starting on public networks' data"))("cresset beacon", () => {
  test("starts from a Sepolia state alone, takes the next real block as its optimistic head, and keeps it", async () => {
    const { flags, calls, datadir } = await offlineNode("sepolia");
    const node = await startNode([...flags, "--checkpoint-state", STATE, "--ignore-ws-check"]);
    const posted = await fetch(`${node.url}/eth/v2/beacon/blocks`, {
      method: "POST",
      headers: { "content-type": "application/octet-stream", "eth-consensus-version": "fulu" },
      body: contentsOf(decompress(readFileSync(NEXT))),
    });
    expect(posted.status).toBe(200);

    const [recorded] = JSON.parse(readFileSync(join(SEPOLIA, "meta.json"), "utf8")).blocks;
    const expected = { execution_optimistic: true, data: { root: recorded.post_state_root } };
    expect(await node.get("/eth/v1/beacon/states/head/root")).toMatchObject(expected);
    expect((await node.head()).root).toBe(recorded.block_root);
    expect(await node.metrics()).toMatch(/^beacon_head_slot 9552075$/m);
    expect(calls).toContain("engine_newPayloadV4");
    expect((await node.get("/eth/v1/node/peers")).data).toEqual([]);
    expect(await node.stop("SIGTERM")).toBe(0);

    await expectRefusal(flags, "weak subjectivity", "--ignore-ws-check");
    await expectRefusal(flags.with(2, "hoodi"), datadir, "sepolia");
    const again = await startNode([...flags, "--ignore-ws-check"]);
    expect(await again.get("/eth/v1/beacon/states/head/root")).toMatchObject(expected);
  });

  test("starts from a genesis state at a URL, once the risk is accepted", async () => {
    const { flags } = await offlineNode("mainnet");
    const genesis = decompress(readFileSync(genesisOf("mainnet")));
    const url = await serve(({ url }) => (url === "/eth/v2/debug/beacon/states/genesis" ? genesis : undefined));
    await expectRefusal([...flags, "--genesis-state-url", url, "--ignore-ws-check"], "--allow-insecure-genesis-sync");
    const node = await startNode([...flags, "--genesis-state-url", url, "--allow-insecure-genesis-sync"]);
    expect((await node.head()).root).toBe("0x4d611d5b93fdab69013a7f0a2f961caca0c853f87cfe9595fe50038163079360");
  });

  const altered = (folder, path, position) => {
    const bytes = decompress(readFileSync(path));
    writeFileSync(join(folder, "altered.ssz"), bytes.with(position, bytes[position] ^ 1));
    return join(folder, "altered.ssz");
  };

  test.each([
    ["a stale checkpoint", () => [...CHECKPOINT, "--allow-insecure-genesis-sync"], ["--ignore-ws-check"]],
    ["no state", () => [], ["no state of sepolia", "--checkpoint-state"]],
    ["another block", () => CHECKPOINT.with(3, NEXT), [NEXT, "do not belong together"]],
    ["a badly signed block", (folder) => CHECKPOINT.with(3, altered(folder, ANCHOR, 50)), ["altered.ssz", "signature"]],
    ["an altered state", (folder) => CHECKPOINT.with(1, altered(folder, STATE, 1000)), ["altered.ssz", "state roots"]],
    [
      "another network's genesis",
      () => ["--checkpoint-state", genesisOf("mainnet")],
      [genesisOf("mainnet"), "a state of mainnet, not of sepolia"],
    ],
    [
      "an altered genesis",
      (folder) => ["--checkpoint-state", altered(folder, genesisOf("sepolia"), 1000)],
      ["altered.ssz", "genesis state of sepolia"],
    ],
    [
      "another trusted checkpoint",
      () => [...CHECKPOINT, "--ignore-ws-check", "--wss-checkpoint", `0x${"11".repeat(32)}:298500`],
      ["Do not trust"],
    ],
  ])("refuses %s, and stores nothing", async (_, more, parts) => {
    const { flags, folder, datadir } = await offlineNode("sepolia");
    await expectRefusal([...flags, ...more(folder)], ...parts);
    expect(existsSync(datadir)).toBe(false);
  });

  test("never falls back on the embedded engine", async () => {
    const { bare, datadir } = await offlineNode("sepolia");
    await expectRefusal([...bare, ...CHECKPOINT, "--ignore-ws-check"], "--execution-endpoint");
    expect(existsSync(datadir)).toBe(false);
  });

  test("names a checkpoint URL that fails, without its secrets", async () => {
    const { flags } = await offlineNode("sepolia");
    const url = await serve(() => undefined);
    const secret = `${url.replace("//", "//user:hunter2@")}?key=hunter2`;
    const message = `error: ${url}/eth/v2/debug/beacon/states/finalized: this could not be fetched: the server answered with status 404\n`;
    await expectRefusal([...flags, "--checkpoint-sync-url", secret], message);
  });
});
