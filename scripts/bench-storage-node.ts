// The real `cresset beacon` on a prepared data folder, with its clock set to the chain's, and an engine that agrees to all.
import { type ChildProcessByStdio, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { CRESSET } from "./bench-chain.ts";

/** By a method's name without its version. */
export type EngineMethods = Record<string, (parameters: Record<string, unknown>[]) => unknown>;

export async function startEngine(
  folder: string,
  methods: EngineMethods = {},
): Promise<{ flags: string[]; close(): void }> {
  const valid = { status: "VALID" };
  const server = createServer(async (request, response) => {
    const { id, method, params } = JSON.parse(Buffer.concat(await request.toArray()).toString());
    const results: Record<string, unknown> = {
      engine_newPayload: valid,
      engine_forkchoiceUpdated: { payloadStatus: valid },
      eth_syncing: false,
    };
    const name = method.replace(/V\d$/, "");
    const result = methods[name]?.(params) ?? results[name];
    response.end(
      JSON.stringify(result === undefined ? { id, error: { code: -32601, message: "none" } } : { id, result }),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = server.address();
  const jwt = join(folder, "jwt.hex");
  writeFileSync(jwt, "11".repeat(32));
  const url = `http://127.0.0.1:${typeof address === "object" ? address?.port : ""}`;
  return {
    flags: ["--execution-endpoint", url, "--execution-jwt", jwt],
    close: () => server.close().closeAllConnections(),
  };
}

/** Node's arguments for a process that is to believe that it starts at `now`, a Unix time in milliseconds. */
export function clockSetTo(now: number): string[] {
  return ["--import", `data:text/javascript,const { now } = Date; Date.now = () => now() + ${now - Date.now()};`];
}

export class BenchNode {
  readonly startedAt = performance.now();
  readonly messages: string[] = [];
  url = "";
  metricsUrl = "";
  private readonly child: ChildProcessByStdio<null, Readable, null>;

  /** `now` is the Unix time in milliseconds at which the process is to believe that it starts. */
  constructor(flags: readonly string[], now: number, level = "debug") {
    const quiet = [
      "--listen-address",
      "127.0.0.1",
      "--port",
      "0",
      "--disable-discovery",
      "--disable-upnp",
      "--http",
      "--http-port",
      "0",
    ];
    const log = ["--log-format", "json", "--debug-level", level];
    const words = [...clockSetTo(now), CRESSET, "beacon", ...flags, ...quiet, ...log];
    this.child = spawn(process.execPath, words, { stdio: ["ignore", "pipe", "inherit"] });
    createInterface(this.child.stdout).on("line", (line) => {
      const { msg, url, level: severity } = JSON.parse(line);
      this.messages.push(msg);
      if (msg === "Serving the Beacon API") this.url = url;
      if (msg === "Serving metrics") this.metricsUrl = url;
      if (severity === "error" || (severity === "warn" && level !== "debug")) console.error(line);
    });
  }

  get peakMiB(): number {
    return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, "utf8"))?.[1]) / 1024;
  }

  async until(condition: () => boolean | Promise<boolean>): Promise<void> {
    while (!(await condition())) {
      if (this.child.exitCode !== null) throw new Error("The node has ended");
      await sleep(20);
    }
  }

  /** Asks until the answer is 200. */
  ask(path: string, request?: RequestInit): Promise<void> {
    return this.until(async () => {
      const answer = this.url === "" ? undefined : await fetch(this.url + path, request);
      await answer?.arrayBuffer();
      return answer?.status === 200;
    });
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.child.kill(signal);
    await once(this.child, "close");
  }
}
