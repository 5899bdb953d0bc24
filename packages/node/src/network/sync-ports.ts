// The chain and the network as sync sees them.
import type { Chain } from "@cresset/chain";
import type { P2p } from "@cresset/p2p";
import { narrow } from "@cresset/spec";
import { SYNC_ORIGIN, type SyncChain, type SyncNetwork } from "@cresset/sync";

export function syncChainOf(chain: Chain): SyncChain {
  return {
    get headSlot() {
      return chain.head.slot;
    },
    get floorSlot() {
      return Math.max(chain.spec.startSlot(chain.finalized.epoch), chain.anchor.stateSlot);
    },
    sidecars: chain.sidecars,
    hasBlock: (root) => chain.forkChoice.get(root) !== undefined,
    lacksPayload: (root) => chain.forkChoice.get(root)?.payload === "missing",
    importBlock: (block) => chain.importBlock(block, "sync", { origin: SYNC_ORIGIN }),
    importEnvelope: (envelope) => chain.importPayload(envelope, "sync", { origin: SYNC_ORIGIN }),
  };
}

export function syncNetworkOf(p2p: P2p): SyncNetwork {
  return {
    request: (peer, name, request) => p2p.request(peer, name, request),
    refreshStatus: (peer) => p2p.refreshStatus(peer),
    reportFault: (peer, rule, severity) => p2p.reportFault(peer, rule, severity),
    reportUsefulBlocks: (peer, count) => p2p.reportUsefulBlocks(peer, count),
    scoreOf: (peer) => p2p.scoreOf(peer),
    holders: () =>
      p2p.peers().flatMap(({ peer, status, columns = [] }) => {
        if (status === undefined) return [];
        return {
          peer,
          columns,
          headSlot: narrow(status.headSlot),
          earliestSlot: narrow(status.earliestAvailableSlot ?? 0n),
        };
      }),
  };
}
