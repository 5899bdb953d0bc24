import { setTimeout as sleep } from "node:timers/promises";
import { EngineError, EngineMetrics, type FirstBlock, HttpEngine, readJwtSecret } from "@cresset/execution";
import type { Spec } from "@cresset/spec";
import { Registry } from "prom-client";
import type { NodeOptions } from "../beacon-node.ts";
import type { EngineOptions } from "../start/engine-choice.ts";
import { StartError } from "../start/start-error.ts";
import { CLIENT_VERSION } from "../version.ts";

const RETRY_MS = 500;

/** Where an execution client that is already set up begins. */
export interface EngineStart {
  readonly chainId: bigint | undefined;
  readonly block: FirstBlock;
}

/** Waits for the client, which may still be starting. */
export async function askEngineForStart(
  spec: Spec,
  [{ endpoint, jwtPath }]: EngineOptions,
  { clock, logger, stop }: Pick<NodeOptions, "clock" | "logger" | "stop">,
): Promise<EngineStart> {
  const metrics = new EngineMetrics(new Registry());
  const engine = new HttpEngine({ spec, url: endpoint, secret: readJwtSecret(jwtPath), clock, logger, metrics });
  try {
    for (;;) {
      try {
        const { chainId } = await engine.identify(CLIENT_VERSION);
        const block = await engine.latestBlock();
        if (block.blockNumber === 0n) return { chainId, block };
        throw new StartError(
          `The execution client at ${engine.name} has blocks already. A new network needs a new one`,
        );
      } catch (error) {
        if (!(error instanceof EngineError) || !["unreachable", "timeout"].includes(error.failure)) throw error;
      }
      await sleep(RETRY_MS, undefined, { signal: stop });
    }
  } finally {
    engine.close();
  }
}
