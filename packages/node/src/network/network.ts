// Joins the chain to its peers.
import type { Chain, CustodyMode, Pools } from "@cresset/chain";
import {
  type EarlyThread,
  type Identity,
  P2p,
  type P2pOptions,
  type PeerId,
  type PeerInfo,
  type ScoreParts,
} from "@cresset/p2p";
import { activeIndicesAt } from "@cresset/state-transition";
import { Backfill, type BackfillOptions, Refetch, Sync, type SyncStatus } from "@cresset/sync";
import type { ClockDrift } from "@cresset/watch";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { conflictsWithFinality, statusOf } from "./chain-status.ts";
import { GossipJudge } from "./gossip-validators.ts";
import { respondersOf } from "./responders.ts";
import { syncChainOf, syncNetworkOf } from "./sync-ports.ts";

export interface NetworkOptions extends P2pOptions {
  /** `--supernode` or `--semi-supernode`. */
  readonly custody?: CustodyMode;
  readonly backfill?: BackfillOptions;
}

export interface NetworkParts {
  /** Its slot clock is the network's too. Close the network before the chain. */
  readonly chain: Chain;
  readonly pools: Pools;
  readonly options: NetworkOptions;
  readonly earlyThread?: EarlyThread;
  readonly drift?: ClockDrift;
  readonly logger: Logger;
  readonly registry: Registry;
  /** The network thread has died. The node has no peers from then on, and should stop. */
  readonly onFailure: (error: Error) => void;
}

export interface PeerNetwork {
  identity(): Identity;
  /** Those that are connected. */
  peers(): PeerInfo[];
  /** Also those being dialled, and the latest former peers. */
  knownPeers(): PeerInfo[];
  scoreOf(peer: PeerId): ScoreParts;
  syncStatus(): SyncStatus;
  backfillLeft(): Backfill["slotsLeft"];
  /** Gossips a message, and gives the number of peers that were sent it. Importing it is up to the caller. */
  publish: P2p["publish"];
  readonly gossip: P2p["gossip"];
  /** All that `close` closes. */
  readonly parts: readonly object[];
  close(): Promise<void>;
}

/** Throws `P2pSetupError` or `FileError`, whose messages are for the operator, and then leaves nothing running. */
export async function startNetwork({
  chain,
  pools,
  options,
  earlyThread,
  drift,
  logger,
  registry,
  onFailure,
}: NetworkParts): Promise<PeerNetwork> {
  const slotClock = chain.clock;
  const judge = new GossipJudge({
    chain,
    pools,
    fetch: (missing, origin) => sync.onMissing({ ...missing, origin }),
    isAggregating: (subnet) => p2p.gossip.isAggregating(subnet),
    onAggregate: (peer, slot) => drift?.noteAggregate(peer, slot),
    onLateReject: (peer, rule) => p2p.reportFault(peer, rule, "major"),
    registry,
  });
  const p2p: P2p = new P2p(options, {
    earlyThread,
    slotClock,
    genesisValidatorsRoot: chain.genesisValidatorsRoot,
    handlers: {
      status: () => statusOf(chain),
      conflictsWithFinality: (status) => conflictsWithFinality(chain, status),
      onPeerStatus: (peer, status) => {
        sync.onPeerStatus(peer, status);
        backfill.onPeerStatus();
      },
      onPeerColumns: () => {
        sync.onPeerColumns();
        backfill.onPeerColumns();
      },
      onHeadFromFuture: (peer, slot) => drift?.noteHead(peer, slot),
      onPeerGone: (peer) => {
        sync.onPeerGone(peer);
        backfill.onPeerGone(peer);
      },
    },
    responders: respondersOf(chain),
    validators: judge.validators,
    onNodeId: async (nodeId) => {
      await chain.custody.adopt(nodeId, options.custody);
      followCustody();
    },
    logger,
    registry,
    onFailure,
  });
  const network = syncNetworkOf(p2p);
  const sync: Sync = new Sync({ chain: syncChainOf(chain), network, slotClock, logger, registry });
  const isCatchingUp = (): boolean => sync.status().state === "syncing";
  const backfill: Backfill = new Backfill({
    chain,
    network,
    isCatchingUp,
    options: { ...options.backfill, toGenesis: options.backfill?.toGenesis || chain.retention.archive },
    logger,
    registry,
  });
  const refetch: Refetch = new Refetch({ chain, network, logger });
  p2p.gossip.follow({
    activeValidators: () => activeIndicesAt(chain.head.state, chain.head.state.epoch).length,
    // A stalled node goes on hearing votes, or a chain that had halted could never justify again.
    isFarBehind: isCatchingUp,
    isBehindOnVotes: () => chain.work.isBehind("vote"),
  });
  const followCustody = (): void => p2p.setCustody(chain.custody.advertisedCount, chain.custody.subscribedColumns);
  await p2p.start();
  const stopFollowingCustody = chain.events.on("custody", followCustody);
  followCustody();
  chain.sidecars.publishThrough((sidecar) =>
    "blob" in sidecar ? p2p.publish("blob_sidecar", sidecar) : p2p.publish("data_column_sidecar", sidecar),
  );
  const stopListening = chain.events.on("missing", (missing) => sync.onMissing(missing));
  const stopPublishing = judge.lightClient.publishThrough(p2p, logger);
  sync.start();
  backfill.start();
  refetch.start();
  const parts = [judge, sync, backfill, refetch, p2p];

  return {
    identity: () => p2p.identity(),
    peers: () => p2p.peers(),
    knownPeers: () => p2p.knownPeers(),
    scoreOf: (peer) => p2p.scorePartsOf(peer),
    syncStatus: () => sync.status(),
    backfillLeft: () => backfill.slotsLeft,
    publish: (topic, message) => p2p.publish(topic, message),
    gossip: p2p.gossip,
    parts,
    async close() {
      stopListening();
      stopPublishing();
      chain.sidecars.publishThrough(undefined);
      stopFollowingCustody();
      await Promise.all(parts.map((part) => part.close()));
    },
  };
}
