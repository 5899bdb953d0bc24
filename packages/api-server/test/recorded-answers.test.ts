// Other clients' answers on chains that they made, against ours on the same chains.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { claimOf } from "@cresset/chain";
import { decodeSignedBlock, networkFromFolder } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { decodeSidecar } from "@cresset/state-transition";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";
import { engineSaying, startNode, type TestNode } from "./test-node.ts";

const CHAINS = [
  { name: "lodestar-all-forks", served: 69 },
  { name: "prysm-geth", served: 38 },
];

/** Where Prysm departs from the contract. */
const CONTRACT_STATUS = { "/eth/v1/beacon/states/64/validators/999": 404, "/eth/v1/beacon/states/nonsense/root": 400 };

const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

/** Lodestar writes addresses with their checksum's capitals. */
const lowerCaseHex = (_key, value) =>
  typeof value === "string" && value.startsWith("0x") ? value.toLowerCase() : value;
const readAnswer = (...path) => JSON.parse(readFileSync(join(...path), "utf8"), lowerCaseHex);

function recordedSidecars(spec, folder, slot) {
  return ["blob_sidecars", "data_columns"]
    .map((kind) => join(folder, kind, String(slot)))
    .filter(existsSync)
    .flatMap((path) => readdirSync(path).map((file) => readFileSync(join(path, file))))
    .map((bytes) => ({ sidecar: decodeSidecar(spec, slot, new Uint8Array(bytes)), origin: "recording" }));
}

/** The contract does not say which effective balances are listed, and has `inclusion_delay` for phase0 alone. */
function comparableRewards({ data, ...meta }, other) {
  const theirs = new Set(other.data.ideal_rewards.map((each) => each.effective_balance));
  const plain = (rewards) => rewards.map(({ inclusion_delay = "0", ...rest }) => ({ inclusion_delay, ...rest }));
  const ideal = data.ideal_rewards.filter((each) => theirs.has(each.effective_balance));
  return { ...meta, ideal: plain(ideal), total: plain(data.total_rewards) };
}

/** Lodestar rounds to the nearest Gwei, where the specification rounds down. */
function allowRounding(ours, theirs) {
  for (const [list, key] of [
    ["ideal_rewards", "effective_balance"],
    ["total_rewards", "validator_index"],
  ]) {
    const byKey = new Map(ours.data[list].map((each) => [each[key], each]));
    for (const reward of theirs.data[list]) {
      for (const part of ["source", "target", "head"]) {
        const exact = byKey.get(reward[key])?.[part];
        if (Math.abs(reward[part] - exact) === 1) reward[part] = exact;
      }
    }
  }
}

/** Takes out what the contract leaves to each client. */
function comparable(path, body, other) {
  if (path.endsWith("/config/spec"))
    return Object.entries(body.data)
      .filter(([key]) => key in other.data)
      .sort();
  if (path.endsWith("/fork_schedule")) return body.data.filter(({ epoch }) => epoch !== String(2n ** 64n - 1n));
  if (path.includes("/rewards/attestations/")) return comparableRewards(body, other);
  if (!Array.isArray(body.data)) return body;
  const order = (item) => Number(item.index ?? item.validator_index ?? 0);
  return { ...body, data: body.data.toSorted((left, right) => order(left) - order(right)) };
}

describe.skipIf(!hasSharedData("recorded API answers")).each(CHAINS)("on $name", ({ name, served }) => {
  let folder: string;
  let node: TestNode;

  beforeAll(async () => {
    folder = join(unpackShared(`chains/${name}.tar.xz`), name);
    const { spec } = networkFromFolder(folder);
    const state = decodeState(spec, readFileSync(join(folder, "genesis.ssz")));
    // The recording has no proof-of-work chain, and its first payload names a parent hash of zero.
    const powBlock = async (blockHash) => ({ blockHash, parentHash: blockHash, totalDifficulty: 0n });
    const engine = { ...engineSaying("VALID"), powBlock };
    node = await startNode({ state, engine, availability: { isAvailable: async () => true } });
    await node.chain.custody.adopt(0n, "supernode");
    const slots = readdirSync(join(folder, "blocks"))
      .map((file) => Number.parseInt(file, 10))
      .sort((left, right) => left - right);
    for (const slot of slots) {
      node.goTo(slot);
      const block = decodeSignedBlock(spec, readFileSync(join(folder, "blocks", `${slot}.ssz`)));
      const sidecars = recordedSidecars(spec, folder, slot);
      expect(await node.chain.sidecars.receive(claimOf(spec, block), sidecars, "sync")).toEqual({ faults: [] });
      expect(await node.chain.importBlock(block, "sync")).toMatchObject({ kind: "accept" });
    }
    await node.chain.idle();
  });
  afterAll(() => node?.close());

  it("gives the recorded answer to every request", async () => {
    const index = readJson(folder, "api/index.json");
    const requests = index.requests ?? index;
    expect.soft(requests).toHaveLength(served);
    for (const { method, path, body, status, headers, response, answer } of requests) {
      const ours = await fetch(node.url + path, {
        method,
        body: JSON.stringify(body),
        headers: { "content-type": "application/json" },
      });
      const [ourBody, theirBody] = [await ours.json(), readAnswer(folder, "api", response ?? answer)];
      expect.soft(ours.status, path).toBe(CONTRACT_STATUS[path] ?? status);
      if (!ours.ok) {
        expect.soft(ourBody, path).toEqual({ code: ours.status, message: expect.any(String) });
        continue;
      }
      // For an epoch after the head's, the contract's first version names the head, and Lodestar an earlier block.
      if (path === "/eth/v1/validator/duties/proposer/27") theirBody.dependent_root = node.chain.head.root;
      // This is the state of the finalized checkpoint itself, which Prysm does not yet call finalized.
      if (path.includes("/states/64/")) theirBody.finalized = true;
      if (name.startsWith("lodestar") && path.includes("/rewards/attestations/")) allowRounding(ourBody, theirBody);
      if (path.includes("/light_client/updates")) {
        // Both are of the first period and show finality. Of such equals the specification prefers the older.
        const slots = [ourBody, theirBody].map((updates) => updates.shift().data.attested_header.beacon.slot);
        expect.soft(slots).toEqual(["16", "32"]);
      }
      if (path.endsWith("/finality_update")) {
        // The specification serves the newest attested header, and Lodestar the first that showed this finality.
        expect.soft(ourBody.data.attested_header.beacon.slot).toBe("210");
        for (const { data } of [ourBody, theirBody]) {
          for (const key of Object.keys(data)) if (key !== "finalized_header") delete data[key];
        }
      }
      expect.soft(comparable(path, ourBody, theirBody), path).toEqual(comparable(path, theirBody, ourBody));
      const version = Object.entries(headers).find(([key]) => key.toLowerCase() === "eth-consensus-version")?.[1];
      // The contract gives these two routes no version header. Prysm adds one to the first, Lodestar to the second.
      if (version && !/\/beacon\/blobs\/|\/light_client\/updates/.test(path))
        expect.soft(ours.headers.get("eth-consensus-version"), path).toBe(version);
    }
  });

  it("serves every block byte for byte, and finds each by its parent", async () => {
    const headers = { accept: "application/octet-stream" };
    let parent = (await node.get("/eth/v1/beacon/blocks/genesis/root")).data.root;
    for (let slot = 1; slot <= node.chain.head.slot; slot++) {
      const response = await fetch(`${node.url}/eth/v2/beacon/blocks/${slot}`, { headers });
      const bytes = Buffer.from(await response.arrayBuffer());
      if (response.status === 404) continue;
      expect(bytes.equals(readFileSync(join(folder, "blocks", `${slot}.ssz`)))).toBe(true);
      const { data } = await node.get(`/eth/v1/beacon/headers?parent_root=${parent}`);
      expect(data.map(({ header }) => header.message.slot)).toEqual([String(slot)]);
      parent = data[0].root;
    }
    expect(parent).toBe(node.chain.head.root);
  });

  it("serves the recorded finalized state by its slot and by its root", async () => {
    const recorded = readFileSync(join(folder, "finalized_state.ssz"));
    const state = decodeState(node.spec, recorded);
    for (const stateId of [state.slot, state.root()]) {
      const { data, finalized } = await node.api.getStateV2({ stateId });
      expect({ finalized, isEqual: recorded.equals(data) }).toEqual({ finalized: true, isEqual: true });
    }
  });
});
