import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fromHex, toHex } from "@cresset/crypto";
import { EngineMetrics, executionBlockHash, HttpEngine, JwtSecret } from "@cresset/execution";
import { localSpec, systemClock } from "@cresset/spec";
import pino from "pino";
import { Registry } from "prom-client";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { hasGo, SHARED } from "../../../test-support/shared-data.ts";
import { JsonRpcClient } from "../src/http/json-rpc.ts";
import { attributesAt, buildOn, filled, headAt } from "./building.ts";

const FORKS = ["bellatrix", "capella", "deneb", "electra", "fulu", "gloas"];
const FORK_TIMES = { shanghaiTime: 20, cancunTime: 30, pragueTime: 40, osakaTime: 50, amsterdamTime: 60 };
const SECRET = filled(32, 7);
const spec = localSpec({ preset: "mainnet", fork: "gloas" });

describe.runIf(hasGo("the Engine API on real geth"))("with a real geth", () => {
  let [folder, geth, url] = [];

  const connect = (secret) =>
    new HttpEngine({
      spec,
      url,
      secret: new JwtSecret(secret),
      clock: systemClock,
      logger: pino({ level: "silent" }),
      metrics: new EngineMetrics(new Registry()),
    });

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "cresset-geth-"));
    const run = (program, ...words) => execFileSync(program, words, { cwd: folder, encoding: "utf8", stdio: "pipe" });
    const program = run(join(SHARED, "peers/geth/tool"), "geth").trim();
    const genesis = JSON.parse(run(program, "--dev", "dumpgenesis"));
    genesis.config = { ...genesis.config, ...FORK_TIMES, bogotaTime: undefined };
    writeFileSync(join(folder, "genesis.json"), JSON.stringify(genesis));
    writeFileSync(join(folder, "jwt.hex"), toHex(SECRET));
    run(program, "--datadir", "el", "init", "genesis.json");
    const isolation = "--nodiscover --maxpeers 0 --nat none --port 0 --ipcdisable --authrpc.addr 127.0.0.1";
    const flags = `--datadir el --networkid 1337 --syncmode full --cache 16 --authrpc.port 0 --authrpc.jwtsecret jwt.hex`;
    geth = spawn(program, `${flags} ${isolation}`.split(" "), { cwd: folder, stdio: ["ignore", "ignore", "pipe"] });
    for await (const line of createInterface(geth.stderr)) {
      const address = /HTTP server started.*endpoint=(\S+) auth=true/.exec(line)?.[1];
      if (address === undefined) continue;
      url = `http://${address}`;
      break;
    }
    geth.stderr.resume();
  }, 900_000);

  afterAll(async () => {
    if (geth?.kill("SIGKILL")) await once(geth, "exit");
    rmSync(folder, { recursive: true });
  });

  it("builds, imports and hashes alike in every fork", async () => {
    const rpc = new JsonRpcClient(new URL(url), new JwtSecret(SECRET), systemClock);
    const limits = { timeoutMs: 30_000, maxBytes: 100_000 };
    let head = fromHex(
      await rpc.call("eth_getBlockByNumber", ["0x0", false], limits, (json) => json.field("hash").text()),
    );
    const engine = connect(SECRET);
    for (const [position, fork] of FORKS.entries()) {
      const request = await buildOn(spec, engine, fork, head, attributesAt(10 + 10 * position, 16));
      head = request.executionPayload.blockHash;
      expect(toHex(executionBlockHash(spec, fork, request)), fork).toBe(toHex(head));

      const forged = { ...request, executionPayload: { ...request.executionPayload, blockHash: filled(32, position) } };
      expect((await engine.newPayload(fork, forged)).status, fork).toBe("INVALID");
      expect(await engine.newPayload(fork, request), fork).toEqual({ status: "VALID", latestValidHash: head });
      expect((await engine.forkchoiceUpdated(fork, headAt(head))).status, fork).toBe("VALID");
    }
    expect((await engine.forkchoiceUpdated("gloas", headAt(filled(32, 0xee)))).status).toBe("SYNCING");
    expect(await engine.probe()).toBe("online");
    engine.close();
    rpc.close();
  }, 60_000);

  it("says that a wrong secret is wrong", async () => {
    const engine = connect(filled(32, 8));
    await expect(engine.powBlock("latest")).rejects.toThrow(/signature is invalid.*--execution-jwt/);
    engine.close();
  });
});
