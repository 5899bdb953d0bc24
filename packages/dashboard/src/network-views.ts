import type { Chain } from "@cresset/chain";
import { EngineGroup } from "@cresset/execution";
import { clientOf, type PeerInfo, subnetsOf } from "@cresset/p2p";
import type { DashboardParts } from "./parts.ts";
import type { EngineView, PeerView, Status } from "./status.ts";

const MAX_PEERS_SHOWN = 256;
const MAX_AGENT_LENGTH = 96;

export function peerViews({ network }: DashboardParts, peers: readonly PeerInfo[]): PeerView[] {
  return peers.slice(0, MAX_PEERS_SHOWN).map((info) => {
    const { attnets, syncnets, columns } = subnetsOf(info);
    return {
      id: info.peer,
      client: clientOf(info.agent),
      agent: info.agent?.slice(0, MAX_AGENT_LENGTH),
      direction: info.direction,
      transport: info.address.includes("/quic") ? "QUIC" : "TCP",
      score: network.scoreOf(info.peer),
      attnets,
      syncnets,
      columns: columns.length,
    };
  });
}

export function columnViews({ spec, clock, custody }: Chain, peers: readonly PeerInfo[]): Status["columns"] {
  if (!spec.traitsAt(clock.currentSlot).hasColumns) return undefined;
  const views = Array.from({ length: spec.preset.NUMBER_OF_COLUMNS }, () => ({ isOurs: false, peers: 0 }));
  for (const column of custody.columns) views[column].isOurs = true;
  for (const { columns = [] } of peers) for (const column of columns) views[column].peers++;
  return views;
}

export function engineViews({ engine }: Chain): EngineView[] {
  if (engine === undefined) return [];
  if (!(engine instanceof EngineGroup))
    return [{ endpoint: "Embedded engine", client: "Executes nothing", status: engine.status }];
  return engine.clients.map(({ version, ...client }) => ({
    ...client,
    client: version && `${version.name} ${version.version}`,
  }));
}
