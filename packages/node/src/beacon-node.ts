import { join } from "node:path";
import type { ListenOptions } from "@cresset/api";
import { startBeaconApi, startMetricsServer } from "@cresset/api-server";
import { type Chain, finishProposals, Pools, Producer, preparePayloads } from "@cresset/chain";
import { dashboardRoutes } from "@cresset/dashboard";
import { EarlyThread } from "@cresset/p2p";
import { isLocalSpec } from "@cresset/spec";
import { ClockDrift } from "@cresset/watch";
import { collectDefaultMetrics, Registry } from "prom-client";
import { Cleanup } from "./cleanup.ts";
import { cacheScaleOf, DEFAULT_MEMORY_BUDGET, restrainHeaps } from "./memory-budget.ts";
import { type NetworkOptions, type PeerNetwork, startNetwork } from "./network/network.ts";
import { beaconFigures } from "./remote-figures.ts";
import { type Figures, type RemoteMonitoring, reportRemotely } from "./remote-monitoring.ts";
import { logEverySlot } from "./slot-line.ts";
import { preloadKzg } from "./start/blob-support.ts";
import { type OpenChainOptions, openChain } from "./start/open-chain.ts";
import { watchDisk } from "./storage/disk-watch.ts";
import { keepKeys } from "./storage/key-keeping.ts";
import { keepPools, keepRecipients } from "./storage/pool-keeping.ts";
import { startScrub } from "./storage/scrubbing.ts";
import { AGENT, CLIENT_VERSION } from "./version.ts";
import { startWatchers, type WatchOptions } from "./watchers.ts";

export interface NodeOptions extends OpenChainOptions, WatchOptions {
  readonly peers: Omit<NetworkOptions, "agent" | "cacheScale" | "keyFile" | "folder" | "networkBootNodes">;
  readonly http?: ListenOptions;
  readonly metrics?: ListenOptions;
  readonly remoteMonitoring?: RemoteMonitoring;
  readonly builder?: URL;
  /** For proposers whose validator client names none. */
  readonly suggestedFeeRecipient?: Uint8Array;
}

export interface BeaconNode {
  readonly chain: Chain;
  readonly network: PeerNetwork;
  readonly registry: Registry;
  readonly apiUrl: string | undefined;
  /** Before a planned stop: waits for a proposal of its validators that is due within the next slots. */
  finishProposals(): Promise<void>;
  close(): Promise<void>;
}

export function networkOptionsOf({
  peers,
  network,
  datadir,
  memoryBudget,
}: Pick<NodeOptions, "peers" | "network" | "datadir" | "memoryBudget">): NetworkOptions {
  // A network made by `cresset dev` lives at private addresses, and has no business with the gateway.
  const isLocal = isLocalSpec(network.spec);
  return {
    ...peers,
    enablePrivateDiscovery: peers.enablePrivateDiscovery ?? isLocal,
    disableUpnp: peers.disableUpnp ?? isLocal,
    networkBootNodes: network.bootNodes,
    cacheScale: cacheScaleOf(memoryBudget),
    agent: AGENT,
    keyFile: join(datadir, "node.key"),
    folder: datadir,
  };
}

async function startParts(options: NodeOptions, cleanup: Cleanup): Promise<BeaconNode> {
  const { logger, onFailure } = options;
  restrainHeaps();
  const registry = new Registry();
  const earlyThread = cleanup.closing(new EarlyThread());
  const { chain, verifier, store } = await openChain(options, registry, cleanup);
  for (const warning of options.network.warnings) logger.warn(warning);

  const pools = new Pools({ chain, verifier: verifier.batched, bulkVerifier: verifier.bulk, registry, log: logger });
  await keepPools(chain, pools, store, logger, cleanup);
  const disk = cleanup.closing(watchDisk(chain, store, logger, registry));
  cleanup.closing(startScrub(chain, store, logger, registry));
  const peers = networkOptionsOf(options);
  const drift = cleanup.closing(new ClockDrift(chain.clock, logger, registry));
  const network = cleanup.closing(
    await startNetwork({ chain, pools, options: peers, earlyThread, drift, logger, registry, onFailure }),
  );
  logger.info({ addresses: network.identity().addresses.join(",") }, "Listening for peers");

  const feeRecipient = options.suggestedFeeRecipient;
  const producer = new Producer({
    chain,
    pools,
    verifier,
    version: CLIENT_VERSION,
    feeRecipient,
    builder: options.builder,
    log: logger,
    registry,
  });
  await keepRecipients(chain, producer, store, logger, cleanup);
  cleanup.add(preparePayloads(chain, producer, logger));
  const watched = { chain, pools, producer, network, drift, verifier: verifier.background, logger, registry };
  const watchers = await startWatchers(options, watched, cleanup);
  const { memoryBudget = DEFAULT_MEMORY_BUDGET } = options;
  const dashboard = dashboardRoutes({ ...watched, ...watchers, disk: disk.space, memoryBudget, version: AGENT });

  const sync = { status: network.syncStatus };
  const apiParts = {
    chain,
    pools,
    producer,
    network,
    gossip: network.gossip,
    sync,
    version: AGENT,
    clientVersion: CLIENT_VERSION,
    logger,
    registry,
  };
  const api = options.http && cleanup.closing(await startBeaconApi(options.http, apiParts, dashboard));
  if (api !== undefined) logger.info({ url: api.url, dashboard: `${api.url}/` }, "Serving the Beacon API");
  if (options.metrics !== undefined) {
    collectDefaultMetrics({ register: registry });
    const { url } = cleanup.closing(await startMetricsServer(options.metrics, registry, logger));
    logger.info({ url: `${url}/metrics` }, "Serving metrics");
  }
  if (options.remoteMonitoring !== undefined) {
    const figures = (): Promise<Figures> =>
      beaconFigures({ chain, store, network, registry }, options.slasher !== undefined);
    cleanup.add(reportRemotely(options.remoteMonitoring, { ...options, process: "beaconnode", figures }));
  }
  cleanup.add(logEverySlot(chain, network, logger));
  // Last, since it takes every core for seconds. With the embedded engine there may never be a blob, so the first one loads it.
  if (options.engine !== undefined) preloadKzg(chain.spec, logger);
  cleanup.closing(keepKeys(chain, store, verifier, logger));
  return {
    chain,
    network,
    registry,
    apiUrl: api?.url,
    finishProposals: () => finishProposals(chain, producer.feeRecipients, logger),
    close: () => cleanup.run(),
  };
}

/** If a part cannot start, those before it are stopped again, and its error is for the operator. */
export async function startBeaconNode(options: NodeOptions): Promise<BeaconNode> {
  const cleanup = new Cleanup(options.logger);
  try {
    return await startParts(options, cleanup);
  } catch (error) {
    await cleanup.run();
    throw error;
  }
}
