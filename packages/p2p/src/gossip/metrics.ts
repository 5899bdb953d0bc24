import { Counter, Gauge, type Registry } from "prom-client";
import type { RouterReport } from "./calls.ts";
import { GOSSIP_THRESHOLDS } from "./scoring.ts";
import type { Topic } from "./topics.ts";

/** Each band holds the scores from its own bound up to that of the one before. */
const SCORE_BANDS = [
  ["good", 0],
  ["negative", GOSSIP_THRESHOLDS.gossip],
  ["no_gossip", GOSSIP_THRESHOLDS.publish],
  ["no_publish", GOSSIP_THRESHOLDS.graylist],
  ["graylisted", Number.NEGATIVE_INFINITY],
] as const;

export class GossipMetrics {
  readonly verdicts: Counter<"topic" | "verdict">;
  readonly published: Counter<"topic" | "outcome">;
  private readonly dropped: Counter<"topic" | "reason">;
  private readonly withheld: Counter<"topic">;
  private readonly uploaded: Counter;
  private readonly pending: Gauge;
  private readonly joined: Gauge<"topic">;
  private readonly mesh: Gauge<"topic">;
  private readonly standardMesh: Gauge<"topic">;
  private readonly scores: Gauge<"band">;

  constructor(
    registry: Registry,
    private readonly topics: ReadonlyMap<string, Topic>,
  ) {
    const registers = [registry];
    const counter = <Label extends string>(name: string, help: string, ...labelNames: Label[]): Counter<Label> =>
      new Counter({ name: `cresset_${name}_total`, help, labelNames, registers });
    const gauge = <Label extends string>(name: string, help: string, ...labelNames: Label[]): Gauge<Label> =>
      new Gauge({ name: `cresset_${name}`, help, labelNames, registers });
    this.verdicts = counter("gossip_messages", "Gossip messages received, by topic and verdict", "topic", "verdict");
    this.dropped = counter("gossip_dropped", "Gossip messages dropped without a verdict", "topic", "reason");
    this.published = counter("gossip_published", "Our own messages, by whether any peer got them", "topic", "outcome");
    this.withheld = counter("gossip_withheld", "Copies not forwarded because of --max-bandwidth", "topic");
    this.uploaded = counter("upload_bytes", "Bytes sent to peers, with an estimate of the packets' headers");
    this.pending = gauge("gossip_pending", "Gossip messages that await a verdict");
    this.joined = gauge("gossip_topics", "Joined topics, counting each subnet and digest", "topic");
    this.mesh = gauge("gossip_mesh_peers", "Mesh peers, summed over subnets and digests", "topic");
    this.standardMesh = new Gauge({
      name: "gossipsub_mesh_peers_per_main_topic",
      help: "Mesh peers of each topic that has no subnets",
      labelNames: ["topic"],
      registers,
    });
    this.scores = gauge("gossip_score_peers", "Peers by the band of their gossip score", "band");
  }

  record({ scores, meshSizes, pending, drops, uploaded, withheld }: RouterReport): void {
    const nameOf = (id: string): string => this.topics.get(id)?.name ?? "unknown";
    this.pending.set(pending);
    for (const { topic, reason, count } of drops) this.dropped.inc({ topic: nameOf(topic), reason }, count);
    for (const [topic, count] of withheld) this.withheld.inc({ topic: nameOf(topic) }, count);
    this.uploaded.reset();
    this.uploaded.inc(uploaded);
    this.joined.reset();
    this.mesh.reset();
    this.standardMesh.reset();
    for (const [id, size] of meshSizes) {
      this.joined.inc({ topic: nameOf(id) });
      this.mesh.inc({ topic: nameOf(id) }, size);
      if (this.topics.get(id)?.subnet === undefined) this.standardMesh.inc({ topic: nameOf(id) }, size);
    }
    for (const [band] of SCORE_BANDS) this.scores.set({ band }, 0);
    for (const score of scores.values())
      this.scores.inc({ band: SCORE_BANDS.find(([, least]) => score >= least)?.[0] });
  }
}
