import { ApiError, type BeaconHandlers, type Peer, type SyncStatus } from "@cresset/api";
import type { BeaconApiParts } from "../parts.ts";

/** Base58 or base32. */
const PEER_ID = /^[0-9A-Za-z]{32,128}$/;

export function nodeHandlers({ chain, network, sync, version, clientVersion }: BeaconApiParts) {
  function syncStatus(): SyncStatus {
    const { head, clock, engine, spec } = chain;
    const needsEngine = clock.currentEpoch >= spec.config.BELLATRIX_FORK_EPOCH;
    return {
      headSlot: head.slot,
      syncDistance: Math.max(0, clock.currentSlot - head.slot),
      // A node that cannot write falls behind, and this turns validator clients to their others at once.
      isSyncing: sync.status().state !== "synced" || chain.diskTrouble !== undefined,
      isOptimistic: head.optimistic,
      elOffline: engine === undefined ? needsEngine : engine.status === "offline",
    };
  }

  function peers(): Peer[] {
    return network.knownPeers().map(({ peer, enr, address, state, direction }) => ({
      peerId: peer,
      enr,
      lastSeenP2pAddress: address,
      state,
      direction,
    }));
  }

  return {
    getNodeVersion: () => ({ data: { version } }),

    getNodeVersionV2: () => ({ data: { beaconNode: clientVersion, executionClient: chain.engine?.versions?.at(0) } }),

    getSyncingStatus: () => ({ data: syncStatus() }),

    getHealth({ syncingStatus = 206 }) {
      // A status below 200 is never the end of an answer, so the caller would wait for ever.
      if (syncingStatus < 200 || syncingStatus > 599) {
        throw new ApiError(400, "Invalid syncing_status: expected a status code from 200 to 599");
      }
      if (chain.diskTrouble !== undefined) return { status: 503 };
      const { isSyncing, isOptimistic, elOffline } = syncStatus();
      return { status: isSyncing || isOptimistic || elOffline ? syncingStatus : 200 };
    },

    getNetworkIdentity() {
      const { peerId, enr, addresses, discoveryAddresses, metadata } = network.identity();
      const bitfields = { attnets: metadata.attnets.uint8Array, syncnets: metadata.syncnets.uint8Array };
      return {
        data: { peerId, enr, p2pAddresses: addresses, discoveryAddresses, metadata: { ...metadata, ...bitfields } },
      };
    },

    getPeers({ state, direction }) {
      const data = peers().filter(
        (peer) => (state?.includes(peer.state) ?? true) && (direction?.includes(peer.direction) ?? true),
      );
      return { data, meta: { count: data.length } };
    },

    getPeer({ peerId }) {
      if (!PEER_ID.test(peerId)) throw new ApiError(400, "Invalid peer_id: expected a libp2p peer id");
      const data = peers().find((peer) => peer.peerId === peerId);
      if (data === undefined) throw new ApiError(404, `Peer not found: ${peerId}`);
      return { data };
    },

    getPeerCount() {
      const data = { disconnected: 0, connecting: 0, connected: 0, disconnecting: 0 };
      for (const { state } of network.knownPeers()) data[state]++;
      return { data };
    },
  } satisfies Partial<BeaconHandlers>;
}
