import { setTimeout as delay } from "node:timers/promises";
import { toHex } from "@cresset/crypto";
import { describeError } from "@cresset/spec";
import type { Logger } from "pino";
import { withTimeout } from "../abort.ts";
import type { NodeAddress } from "./connect.ts";
import { type Genesis, genesisDifference } from "./same-chain.ts";

const RETRY_MS = 1000;
const TIMEOUT_MS = 5000;
const WARN_EVERY_TRIES = 30;

export interface GenesisSearch {
  readonly nodes: readonly NodeAddress[];
  /** Nodes that differ from this do not count. */
  readonly known: Partial<Genesis>;
  readonly quorum: number;
  readonly logger: Logger;
}

/** For a network whose files do not give its genesis. It waits until most of the nodes that answer agree. */
export async function findGenesis(
  { nodes, known, quorum, logger }: GenesisSearch,
  stop: AbortSignal,
): Promise<Genesis> {
  async function ask({ name, api }: NodeAddress): Promise<Genesis | string> {
    try {
      const { data } = await withTimeout(TIMEOUT_MS, stop, (signal) => api.getGenesis({}, signal));
      const difference = genesisDifference(known, data);
      return difference === undefined ? data : `${name}: ${difference}`;
    } catch (error) {
      return `${name}: ${describeError(error)}`;
    }
  }

  for (let tries = 0; ; tries++) {
    const results = await Promise.all(nodes.map(ask));
    const answers = results.filter((result) => typeof result !== "string");
    const agreed = answers.find((answer) => {
      const votes = answers.filter((other) => genesisDifference(answer, other) === undefined).length;
      return votes >= quorum && 2 * votes > answers.length;
    });
    if (agreed !== undefined) return agreed;
    stop.throwIfAborted();
    const stands = results.map((result, at) =>
      typeof result === "string" ? result : `${nodes[at].name}: ${toHex(result.genesisValidatorsRoot)}`,
    );
    if (tries % WARN_EVERY_TRIES === 0)
      logger.warn({ nodes: stands }, "Waiting for the beacon nodes to name the genesis");
    await delay(RETRY_MS, undefined, { signal: stop });
  }
}
