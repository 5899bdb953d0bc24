import type { VNode } from "preact";
import type { PeerView, Status } from "../../src/status.ts";
import { Card, Empty, Table } from "../elements.tsx";
import { foreign } from "../format.ts";

const SUBNETS_LISTED = 4;

const totalOf = ({ score }: PeerView): number => score.badResponses + score.usefulBlocks + score.status + score.gossip;

function subnets(list: readonly number[]): string {
  return list.length > SUBNETS_LISTED ? `${list.length} subnets` : list.join(", ") || "–";
}

function Points({ value }: { value: number }): VNode {
  return (
    <td class={`number ${value <= -0.005 ? "negative" : value < 0.005 ? "muted" : ""}`}>
      {value.toFixed(2).replace(/^-(?=0\.00)/, "")}
    </td>
  );
}

export function Peers({ status: { peers } }: { status: Status }): VNode {
  const clients = [...new Set(peers.map(({ client }) => client))].map((name) => ({
    name,
    count: peers.filter(({ client }) => client === name).length,
  }));
  const note = clients
    .sort((left, right) => right.count - left.count)
    .map(({ name, count }) => `${count} ${name}`)
    .join(" · ");
  return (
    <Card title="Peers" width="full" note={note}>
      {peers.length === 0 ? (
        <Empty>No peer is connected.</Empty>
      ) : (
        <Table
          label="Connected peers"
          headings={[
            "Client",
            "Peer",
            "Direction",
            "#Score",
            "#Answers",
            "#Blocks",
            "#Status",
            "#Gossip",
            "Vote subnets",
            "Sync subnets",
            "#Columns",
          ]}
        >
          {peers.map((peer) => (
            <tr key={peer.id}>
              <td>
                <bdi class="agent">{foreign(peer.agent ?? "Unknown")}</bdi>
              </td>
              <td class="mono muted" title={peer.id}>
                …{peer.id.slice(-8)}
              </td>
              <td>
                {peer.direction === "inbound" ? "In" : "Out"} <span class="muted">{peer.transport}</span>
              </td>
              <Points value={totalOf(peer)} />
              <Points value={peer.score.badResponses} />
              <Points value={peer.score.usefulBlocks} />
              <Points value={peer.score.status} />
              <Points value={peer.score.gossip} />
              <td>{subnets(peer.attnets)}</td>
              <td>{subnets(peer.syncnets)}</td>
              <td class="number">{peer.columns}</td>
            </tr>
          ))}
        </Table>
      )}
    </Card>
  );
}
