import { EmbeddedEngine, executionBlockHash, executionGenesis, findTerminalBlockHash } from "@cresset/execution";
import { builtInNetwork, localSpec, NETWORK_NAMES, ZERO_ROOT } from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { attributesAt, buildOn, filled, headAt } from "./building.ts";

const CHAIN = { genesisTime: 1000, genesisValidatorsRoot: filled(32, 9) };

function start(fork, values = {}) {
  const spec = localSpec({ preset: "minimal", fork, values });
  return { spec, engine: new EmbeddedEngine(spec, CHAIN), genesis: executionGenesis(spec, CHAIN.genesisTime) };
}

describe.each(["bellatrix", "capella", "deneb", "electra", "fulu", "gloas"])("the embedded engine in %s", (fork) => {
  it("builds a chain that an engine which joins late follows and extends", async () => {
    const { spec, engine, genesis } = start(fork);
    const first = await buildOn(spec, engine, fork, genesis.blockHash, attributesAt(1006));
    const type = spec.typeOf(fork, "NewPayloadRequest");
    expect(type.deserialize(type.serialize(first))).toEqual(first);
    expect(first.executionPayload).toMatchObject({ blockNumber: 1n, baseFeePerGas: 875_000_000n });
    expect(first.executionPayload.gasLimit).toBe(fork === "gloas" ? 60_058_592n : 60_000_000n);
    await engine.newPayload(fork, first);
    const second = await buildOn(spec, engine, fork, first.executionPayload.blockHash, attributesAt(1012));

    const late = start(fork).engine;
    const head = second.executionPayload.blockHash;
    expect(await late.forkchoiceUpdated(fork, headAt(head), attributesAt(1018))).toEqual({ status: "SYNCING" });
    expect(await late.newPayload(fork, second)).toEqual({ status: "VALID", latestValidHash: head });
    expect((await buildOn(spec, late, fork, head, attributesAt(1018))).executionPayload.blockNumber).toBe(3n);
  });

  it("refuses a payload with any field changed", async () => {
    const { spec, engine, genesis } = start(fork);
    const request = await buildOn(spec, engine, fork, genesis.blockHash, attributesAt(1006));
    const changed = (value) => {
      if (typeof value === "bigint") return value + 1n;
      if (value instanceof Uint8Array) return value.map((byte) => byte ^ 1);
      return value.length > 0 ? value.slice(1) : [Uint8Array.of(1)];
    };
    for (const [name, value] of Object.entries(request.executionPayload)) {
      const executionPayload = { ...request.executionPayload, [name]: changed(value) };
      expect((await engine.newPayload(fork, { ...request, executionPayload })).status, name).toBe("INVALID");
    }
  });

  it("gives a genesis header of the block that it starts from", () => {
    const { spec, genesis } = start(fork);
    const type = spec.typeOf(fork === "gloas" ? "fulu" : fork, "ExecutionPayloadHeader");
    expect(type.deserialize(type.serialize(genesis.header))).toEqual(genesis.header);
    expect(genesis.header).toMatchObject({ blockHash: genesis.blockHash, timestamp: 1000n, blockNumber: 0n });
  });
});

describe("the embedded engine", () => {
  it.each([
    [{ blockNumber: 2n }, "block number"],
    [{ timestamp: 1000n }, "timestamp"],
  ])("refuses a truly hashed payload that does not follow its parent (%#)", async (change, words) => {
    const { spec, engine, genesis } = start("fulu");
    const request = await buildOn(spec, engine, "fulu", genesis.blockHash, attributesAt(1006));
    Object.assign(request.executionPayload, change).blockHash = executionBlockHash(spec, "fulu", request);
    expect(await engine.newPayload("fulu", request)).toEqual({
      status: "INVALID",
      latestValidHash: genesis.blockHash,
      validationError: expect.stringContaining(words),
    });
  });

  it("refuses blobs that the payload has not paid for", async () => {
    const { spec, engine, genesis } = start("deneb");
    const request = await buildOn(spec, engine, "deneb", genesis.blockHash, attributesAt(1006));
    expect((await engine.newPayload("deneb", { ...request, versionedHashes: [filled(32, 1)] })).status).toBe("INVALID");
  });

  it("lets slots shorter than a second share a timestamp", async () => {
    const { spec, engine, genesis } = start("fulu", { SLOT_DURATION_MS: "250" });
    const request = await buildOn(spec, engine, "fulu", genesis.blockHash, attributesAt(1000));
    expect((await engine.newPayload("fulu", request)).status).toBe("VALID");
  });

  it("forgets old blocks and old payloads", async () => {
    const { spec, engine, genesis } = start("bellatrix");
    const { payloadId } = await engine.forkchoiceUpdated("bellatrix", headAt(genesis.blockHash), attributesAt(1001));
    const hashes = [genesis.blockHash];
    for (let number = 1; number <= 2049; number++) {
      const request = await buildOn(spec, engine, "bellatrix", hashes.at(-1), attributesAt(1000 + number));
      hashes.push((await engine.newPayload("bellatrix", request)).latestValidHash);
    }
    expect((await engine.forkchoiceUpdated("bellatrix", headAt(hashes[1]))).status).toBe("SYNCING");
    expect((await engine.forkchoiceUpdated("bellatrix", headAt(hashes[2]))).status).toBe("VALID");
    await expect(engine.getPayload("bellatrix", payloadId)).rejects.toMatchObject({ code: -38001 });
  }, 60_000);

  it("has a terminal proof-of-work block for a network that starts before the merge", async () => {
    const { spec, engine, genesis } = start("altair", { TERMINAL_TOTAL_DIFFICULTY: "100" });
    const terminal = await engine.powBlock(await findTerminalBlockHash(spec, engine, 0));
    expect(terminal).toMatchObject({ totalDifficulty: 100n, parentHash: genesis.blockHash });
    expect(await engine.powBlock(terminal.parentHash)).toMatchObject({ totalDifficulty: 0n, parentHash: ZERO_ROOT });
    expect(genesis.header).toBeUndefined();
    expect(await findTerminalBlockHash(start("altair", { TERMINAL_TOTAL_DIFFICULTY: "101" }).spec, engine, 0)).toBe(
      undefined,
    );
  });

  it.each(NETWORK_NAMES)("cannot be made for %s, under any configuration", (name) => {
    const { genesisValidatorsRoot } = builtInNetwork(name);
    const { spec } = start("fulu");
    expect(() => new EmbeddedEngine(spec, { ...CHAIN, genesisValidatorsRoot })).toThrow(`cannot follow ${name}`);
  });
});
