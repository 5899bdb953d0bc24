import type { Clock } from "@cresset/spec";
import { Counter, Gauge, type Registry } from "prom-client";
import { CLIENTS, clientOf } from "./clients.ts";
import { Coverage, subnetsOf } from "./coverage.ts";
import type { PeerSet } from "./peer-set.ts";
import { PEER_STATES } from "./peer-types.ts";
import { totalOf } from "./scores.ts";

type Sample = readonly [labels: Record<string, string | number>, value: number];

export class PeerMetrics {
  readonly dials: Counter<"outcome">;
  readonly goodbyes: Counter<"direction" | "reason">;
  readonly faults: Counter<"rule">;
  readonly bans: Counter;

  constructor(registry: Registry, peers: PeerSet, clock: Clock) {
    const registers = [registry];
    const counter = <Label extends string>(name: string, help: string, ...labelNames: Label[]): Counter<Label> =>
      new Counter({ name, help, labelNames, registers });
    this.dials = counter("cresset_peer_dials_total", "Our dials, by outcome", "outcome");
    this.goodbyes = counter("cresset_peer_goodbyes_total", "Goodbyes sent and received", "direction", "reason");
    this.faults = counter("cresset_peer_faults_total", "Faults of peers, by the rule that was broken", "rule");
    this.bans = counter("cresset_peer_bans_total", "Bans imposed");

    const gauge = (name: string, help: string, labelNames: string[], samples: () => Sample[]): Gauge =>
      new Gauge({
        name,
        help,
        labelNames,
        registers,
        collect() {
          this.reset();
          for (const [labels, value] of samples()) this.set(labels, value);
        },
      });
    gauge("libp2p_peers", "Connected peers", [], () => [[{}, peers.list().length]]);
    gauge("cresset_peers", "Known peers, by state and direction", ["state", "direction"], () => byState(peers));
    gauge("cresset_peer_clients", "Connected peers, by the client they name", ["client"], () => byClient(peers));
    gauge("cresset_peer_score", "Connected peers' scores, by scorer", ["scorer", "statistic"], () =>
      scores(peers, clock.now()),
    );
    gauge("cresset_subnet_peers", "Connected peers that advertise a subnet or keep a column", ["kind", "subnet"], () =>
      bySubnet(peers),
    );
    gauge("cresset_peer_candidates", "Peers that we could dial", [], () => [[{}, peers.candidates.size]]);
    gauge("cresset_peers_banned", "Peers and addresses under a ban", ["kind"], () => {
      const banned = peers.bans.inForce(clock.now());
      return [
        [{ kind: "peer" }, banned.peers.length],
        [{ kind: "address" }, banned.groups.length],
      ];
    });
    gauge("cresset_peers_best_finalized_epoch", "The finalized epoch that most peers claim", [], () => [
      [{}, peers.bestChain()?.finalized.epoch ?? 0],
    ]);
    gauge("cresset_peers_best_head_slot", "The best head that a peer claims", [], () => [
      [{}, peers.bestChain()?.head.slot ?? 0],
    ]);
  }
}

function byState(peers: PeerSet): Sample[] {
  const all = peers.listAll();
  return PEER_STATES.flatMap((state) =>
    ["inbound", "outbound"].map(
      (direction): Sample => [
        { state, direction },
        all.filter((peer) => peer.state === state && peer.direction === direction).length,
      ],
    ),
  );
}

function byClient(peers: PeerSet): Sample[] {
  const names = peers.list().map(({ agent }) => clientOf(agent));
  return CLIENTS.map((client) => [{ client }, names.filter((name) => name === client).length]);
}

function bySubnet(peers: PeerSet): Sample[] {
  const lists = peers.list().map(subnetsOf);
  const coverage = new Coverage(lists);
  return (["attnets", "syncnets", "columns"] as const).flatMap((kind) =>
    [...new Set(lists.flatMap((list) => list[kind]))].map(
      (subnet): Sample => [{ kind, subnet }, coverage.count(kind, subnet)],
    ),
  );
}

function scores(peers: PeerSet, now: number): Sample[] {
  const all = peers.list().map(({ peer }) => peers.scoreOf(peer, now));
  if (all.length === 0) return [];
  const byScorer = {
    total: all.map(totalOf),
    bad_responses: all.map((parts) => parts.badResponses),
    useful_blocks: all.map((parts) => parts.usefulBlocks),
    status: all.map((parts) => parts.status),
    gossip: all.map((parts) => parts.gossip),
  };
  return Object.entries(byScorer).flatMap(([scorer, values]): Sample[] => [
    [{ scorer, statistic: "min" }, Math.min(...values)],
    [{ scorer, statistic: "mean" }, values.reduce((sum, value) => sum + value) / values.length],
    [{ scorer, statistic: "max" }, Math.max(...values)],
  ]);
}
