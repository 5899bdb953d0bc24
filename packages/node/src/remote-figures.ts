import type { Chain } from "@cresset/chain";
import { EngineGroup } from "@cresset/execution";
import { type ChainStore, folderSizes } from "@cresset/storage";
import { sumOfMetric } from "@cresset/watch";
import type { Registry } from "prom-client";
import type { PeerNetwork } from "./network/network.ts";
import type { Figures } from "./remote-monitoring.ts";

interface BeaconParts {
  readonly chain: Chain;
  readonly store: ChainStore;
  readonly network: PeerNetwork;
  readonly registry: Registry;
}

export async function beaconFigures(
  { chain, store, network, registry }: BeaconParts,
  hasSlasher: boolean,
): Promise<Figures> {
  const { engine, head } = chain;
  const clients = engine instanceof EngineGroup ? engine.clients : [];
  return {
    disk_beaconchain_bytes_total: Object.values(await folderSizes(store)).reduce((total, size) => total + size, 0),
    network_libp2p_bytes_total_transmit: Math.floor(await sumOfMetric(registry, "cresset_upload_bytes_total")),
    network_peers_connected: network.peers().length,
    sync_eth1_connected: engine?.status === "online" && !head.optimistic,
    sync_eth2_synced: network.syncStatus().state === "synced",
    sync_beacon_head_slot: head.slot,
    sync_eth1_fallback_configured: clients.length > 1,
    sync_eth1_fallback_connected: clients.slice(1).some(({ status }) => status === "online"),
    sync_eth2_fallback_configured: false,
    sync_eth2_fallback_connected: false,
    slasher_active: hasSlasher,
  };
}
