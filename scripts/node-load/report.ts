// What a run came to, and whether it meets the marks.
import type { TopicName } from "@cresset/p2p";
import type { Tally } from "./feeder.ts";
import type { Scrape } from "./scrape.ts";

const MIB = 2 ** 20;
const MOST_RESIDENT_MIB = 2048;
const MOST_DROPPED_SHARE = 0.01;

/** The `message` label of each topic's verdicts by rule. */
const POOL_MESSAGES: Partial<Record<TopicName, string>> = {
  beacon_attestation: "attestation",
  beacon_aggregate_and_proof: "aggregate",
  sync_committee: "sync_message",
  sync_committee_contribution_and_proof: "contribution",
};

export interface Outcome {
  readonly slotMs: number;
  readonly seconds: number;
  /** One before the first slot, and one in each. */
  readonly scrapes: readonly Scrape[];
  readonly peakMiB: number;
  readonly tallies: ReadonlyMap<TopicName, Tally>;
  /** For each block. It is infinite for one that never became the head. */
  readonly heads: readonly { readonly beginsEpoch: boolean; readonly delay: number }[];
  readonly duties: {
    readonly owed: number;
    readonly missed: readonly string[];
    readonly proposalMs: number | undefined;
  };
  readonly requests: { readonly sent: number; readonly answered: number };
  readonly upload: { readonly gossipBytes: number; readonly answerBytes: number; readonly messages: number };
  readonly peers: number;
}

function percentile(values: readonly number[], share: number): number {
  return values.toSorted((left, right) => left - right)[Math.max(0, Math.ceil(values.length * share) - 1)];
}

/** Prints each topic's row, and gives the share of it that was dropped. */
function reportTopics({ scrapes, tallies }: Outcome): Map<TopicName, number> {
  const rise = (name: string, ...texts: string[]): number =>
    scrapes[scrapes.length - 1].sum(name, ...texts) - scrapes[0].sum(name, ...texts);
  const rows = [...tallies].map(([name, { distinct, copies, unsent }]) => {
    const accepted = rise("cresset_gossip_messages_total", `topic="${name}"`, '"accept"');
    const redundant = rise("cresset_vote_verdicts_total", `message="${POOL_MESSAGES[name]}"`, '_already_seen"');
    const dropped = Math.max(0, distinct - accepted - redundant);
    return [
      name,
      { messages: distinct, "with copies": copies, accepted, redundant, dropped, "of which unread": unsent },
    ] as const;
  });
  console.table(Object.fromEntries(rows));
  return new Map(rows.map(([name, { dropped, messages }]) => [name, dropped / messages]));
}

/** Says whether the marks hold. Under an excess of load, only those of memory, the head and the duties apply. */
export function report(outcome: Outcome, isExcess: boolean): boolean {
  const { slotMs, seconds, scrapes, heads, duties, requests, upload, peakMiB } = outcome;
  const dropped = reportTopics(outcome);
  const each = (name: string): number[] => scrapes.slice(1).map((scrape) => scrape.sum(name));
  const cores =
    (each("process_cpu_seconds_total")[scrapes.length - 2] - scrapes[0].sum("process_cpu_seconds_total")) / seconds;
  const stalls = each("nodejs_eventloop_lag_max_seconds").map((lag) => lag * 1000);
  const delays = heads.map(({ delay }) => delay);
  const firsts = heads.filter(({ beginsEpoch }) => beginsEpoch).map(({ delay }) => delay);
  const others = heads.filter(({ beginsEpoch }) => !beginsEpoch).map(({ delay }) => delay);
  const list = (values: readonly number[]): string => values.map((value) => value.toFixed(0)).join(" ");
  console.log(`By slot, ms to the head: ${list(delays)}`);
  console.log(`By slot, the longest stall: ${list(stalls)}`);
  console.log(`By slot, resident MiB: ${list(each("process_resident_memory_bytes").map((bytes) => bytes / MIB))}`);
  console.log(
    `Peers at the end: ${outcome.peers}. Range requests answered in full: ${requests.answered} of ${requests.sent}`,
  );
  const megabits = (bytes: number): string => ((8 * bytes) / 1e6 / seconds).toFixed(2);
  console.log(
    `Upload: ${megabits(upload.gossipBytes)} Mbit/s of gossip (${upload.messages} messages), ${megabits(upload.answerBytes)} of answers`,
  );
  console.log(`Our own block reached a peer ${duties.proposalMs?.toFixed(0) ?? "no"} ms into its slot`);
  if (duties.missed.length > 0) console.log(`Missed: ${duties.missed.slice(0, 10).join(", ")}`);

  const pieces = (dropped.get("beacon_block") ?? 1) + (dropped.get("data_column_sidecar") ?? 1);
  const votes = Math.max(dropped.get("beacon_attestation") ?? 1, dropped.get("beacon_aggregate_and_proof") ?? 1);
  const marks: [figure: string, holds: boolean, always?: true][] = [
    [`Peak resident memory: ${peakMiB.toFixed(0)} MiB`, peakMiB < MOST_RESIDENT_MIB, true],
    [
      `Blocks that became the head: ${delays.filter(Number.isFinite).length} of ${delays.length}`,
      delays.every(Number.isFinite),
      true,
    ],
    [
      `Duties that reached a peer in their slot: ${duties.owed - duties.missed.length} of ${duties.owed}`,
      duties.missed.length === 0,
      true,
    ],
    [`Blocks and columns dropped: ${(100 * pieces).toFixed(2)}%`, pieces === 0],
    [`Votes or aggregates dropped: ${(100 * votes).toFixed(2)}%`, votes < MOST_DROPPED_SHARE],
    [`Cores used: ${cores.toFixed(2)}`, cores < 1],
    [
      `Last piece to head: median ${list([percentile(delays, 0.5)])} ms, 99th percentile ${list([percentile(delays, 0.99)])}`,
      percentile(delays, 0.99) < slotMs / 20,
    ],
    [`In an epoch's first slot: ${list(firsts) || "none"}`, firsts.every((delay) => delay <= Math.max(...others))],
    [`Longest stall of the main thread: ${list([Math.max(...stalls)])} ms`, Math.max(...stalls) < slotMs / 50],
  ];
  const applies = (always?: true): boolean => always ?? !isExcess;
  for (const [figure, holds, always] of marks)
    console.log(`${applies(always) ? (holds ? "ok    " : "MISSED") : "      "} ${figure}`);
  return marks.every(([, holds, always]) => holds || !applies(always));
}
