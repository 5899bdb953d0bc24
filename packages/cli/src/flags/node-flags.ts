// The flags that `beacon` and `dev` share.
import type { ListenOptions } from "@cresset/api";
import { MEMORY_BUDGET_RANGE, type NodeOptions } from "@cresset/node";
import { inGroup, repeated, requireWith, single, toggle, UsageError, type ValuesOf } from "./flag.ts";
import { blockRoots } from "./hex-lists.ts";
import { LOG_FILE_FLAGS, LOG_FLAGS } from "./log-flags.ts";
import { byteSize, executionAddress, httpUrl, integer, path, port, text } from "./parsers.ts";
import { PEER_FLAGS, peerOptionsOf } from "./peer-flags.ts";
import { RETENTION_FLAGS, retentionOf } from "./storage-flags.ts";
import { WATCH_FLAGS, watchOptionsOf } from "./watch-flags.ts";

const LOOPBACK = "127.0.0.1";
const DEFAULT_PORTS = { http: 5052, metrics: 5054 } as const;

export const NODE_FLAGS = {
  ...inGroup("Execution", {
    executionEndpoint: repeated(
      "URL",
      text,
      "The Engine API of each execution client, usually on port 8551",
      "execution-endpoints",
    ),
    executionJwt: repeated("FILE", path, "The secret shared with them, or one for each", "jwt-secrets"),
    suggestedFeeRecipient: single("ADDRESS", executionAddress, "Gets the fees of proposers that name no recipient"),
    builder: single("URL", httpUrl, "A builder, such as mev-boost, whose payloads may replace the execution client's"),
    enableFastConfirmation: toggle(
      "Run the fast confirmation rule, and give the execution client its block as the safe one",
    ),
    safeSlotsToImportOptimistically: single(
      "SLOTS",
      integer(0, 2 ** 32),
      "How old the merge block must be to be imported unverified (default: 128)",
    ),
    invalidBlockRoots: repeated("ROOT|FILE", blockRoots, "Ban these blocks and their descendants"),
  }),
  ...inGroup("Storage and memory", {
    datadir: single("DIR", path, "Where the database and the node's key are kept (default: ~/.cresset/NETWORK)"),
    ...RETENTION_FLAGS,
    purgeDb: toggle("Delete the chain database and begin anew. Keys and slashing history stay"),
    memoryBudget: single(
      "SIZE",
      byteSize(MEMORY_BUDGET_RANGE),
      "The memory that caches are sized to fit (default: 2GiB)",
    ),
  }),
  ...PEER_FLAGS,
  ...inGroup("Serving", {
    http: toggle("Serve the Beacon API and the dashboard"),
    httpAddress: single("IP", text, `Its address (default: ${LOOPBACK})`),
    httpPort: single("PORT", port, `Its port (default: ${DEFAULT_PORTS.http})`),
    httpAllowOrigin: single("ORIGINS", text, "Web pages that may call it, parted by commas, or *"),
    metrics: toggle("Serve /metrics for Prometheus"),
    metricsAddress: single("IP", text, `Its address (default: ${LOOPBACK})`),
    metricsPort: single("PORT", port, `Its port (default: ${DEFAULT_PORTS.metrics})`),
    metricsAllowOrigin: single("ORIGINS", text, "Web pages that may call it, parted by commas, or *"),
  }),
  ...WATCH_FLAGS,
  ...LOG_FLAGS,
  ...LOG_FILE_FLAGS,
} as const;

export type NodeValues = ValuesOf<typeof NODE_FLAGS>;

type Server = "http" | "metrics";
type ServerValues = Pick<NodeValues, `${Server}${"" | "Address" | "Port" | "AllowOrigin"}`>;

export function listenOptions(
  values: ServerValues,
  server: Server,
  port: number = DEFAULT_PORTS[server],
): ListenOptions {
  return {
    address: values[`${server}Address`] ?? LOOPBACK,
    port: values[`${server}Port`] ?? port,
    allowOrigin: values[`${server}AllowOrigin`],
  };
}

export function serverOptions(values: ServerValues, server: Server, port?: number): ListenOptions | undefined {
  if (values[server]) return listenOptions(values, server, port);
  requireWith(values, server, [`${server}Address`, `${server}Port`, `${server}AllowOrigin`]);
  return undefined;
}

export function engineOptions({
  executionEndpoint = [],
  executionJwt = [],
}: Pick<NodeValues, "executionEndpoint" | "executionJwt">): NodeOptions["engine"] {
  const [endpoints, secrets] = [executionEndpoint.length, executionJwt.length];
  if (endpoints === 0 && secrets === 0) return undefined;
  if (secrets === 0) throw new UsageError("--execution-endpoint needs --execution-jwt");
  if (endpoints === 0) throw new UsageError("--execution-jwt needs --execution-endpoint");
  if (secrets !== 1 && secrets !== endpoints) {
    throw new UsageError(`--execution-jwt names ${secrets} files: give one, or one for each --execution-endpoint`);
  }
  return executionEndpoint.map((endpoint, position) => ({ endpoint, jwtPath: executionJwt[position % secrets] }));
}

type SharedOptions =
  | "engine"
  | "builder"
  | "fastConfirmation"
  | "bannedRoots"
  | "suggestedFeeRecipient"
  | "safeSlotsToImportOptimistically"
  | "retention"
  | "purgeDb"
  | "memoryBudget"
  | "peers"
  | "validatorMonitor"
  | "slasher"
  | "remoteMonitoring"
  | "http"
  | "metrics";

export function nodeOptionsOf(values: NodeValues): Pick<NodeOptions, SharedOptions> {
  return {
    engine: engineOptions(values),
    builder: values.builder,
    fastConfirmation: values.enableFastConfirmation,
    bannedRoots: values.invalidBlockRoots?.flat(),
    suggestedFeeRecipient: values.suggestedFeeRecipient,
    safeSlotsToImportOptimistically: values.safeSlotsToImportOptimistically,
    retention: retentionOf(values),
    purgeDb: values.purgeDb,
    memoryBudget: values.memoryBudget,
    peers: peerOptionsOf(values),
    ...watchOptionsOf(values),
    http: serverOptions(values, "http"),
    metrics: serverOptions(values, "metrics"),
  };
}
