// The further names of ethereum/beacon-metrics, which dashboards written for any client read. Their types are that
// list's. Most repeat a figure that its own part reports in more detail.
import { type Chain, liveGauges, type Pools } from "@cresset/chain";
import { fromHex } from "@cresset/crypto";
import { narrow } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { type ByEpoch, liveValidators, previousEpoch } from "@cresset/state-transition";
import { Gauge, Histogram, type Registry } from "prom-client";
import type { Journal } from "./journal.ts";
import { type Stage, stageOf } from "./stage.ts";

type Labels = Readonly<Partial<Record<string, string | number>>>;

/** Over the series of a counter or gauge whose labels pass `test`. It is 0 for a name that is not registered. */
export async function sumOfMetric(
  registry: Registry,
  name: string,
  test: (labels: Labels) => boolean = () => true,
): Promise<number> {
  const values = (await registry.getSingleMetric(name)?.get())?.values ?? [];
  return values.reduce((total, { labels, value }) => total + (test(labels) ? value : 0), 0);
}

const TOTALS: readonly [name: string, help: string, source: string, test?: (labels: Labels) => boolean][] = [
  [
    "beacon_state_data_cache_misses_total",
    "States that had to be computed or loaded",
    "cresset_state_cache_misses_total",
  ],
  [
    "beacon_aggregates_received_total",
    "Aggregates judged",
    "cresset_vote_verdicts_total",
    ({ message }) => message === "aggregate",
  ],
  [
    "beacon_attestations_received_total",
    "Single votes judged",
    "cresset_vote_verdicts_total",
    ({ message }) => message === "attestation",
  ],
  [
    "beacon_attestor_slashing_received_total",
    "Attester slashings judged",
    "cresset_vote_verdicts_total",
    ({ message }) => message === "attester_slashing",
  ],
  [
    "beacon_attestor_slashing_created_total",
    "Attester slashings that the slasher has made",
    "cresset_slasher_offences_total",
    ({ kind }) => kind !== "double_proposal",
  ],
  [
    "beacon_block_proposed_total",
    "Blocks that this node has published",
    "cresset_gossip_published_total",
    ({ topic }) => topic === "beacon_block",
  ],
  [
    "beacon_attestations_published_total",
    "Single votes that this node has published",
    "cresset_gossip_published_total",
    ({ topic }) => topic === "beacon_attestation",
  ],
  [
    "beacon_processor_gossip_block_imported_total",
    "Blocks imported from gossip",
    "cresset_import_verdicts_total",
    ({ kind, source, verdict }) => kind === "block" && source === "gossip" && verdict === "accept",
  ],
  [
    "libp2p_pubsub_validation_failure_total",
    "Gossip messages that were rejected",
    "cresset_gossip_messages_total",
    ({ verdict }) => verdict === "reject",
  ],
  ["beacon_http_api_requests_total", "Requests to the Beacon API", "cresset_api_requests_total"],
  [
    "beacon_http_api_successes_total",
    "Requests to the Beacon API that succeeded",
    "cresset_api_requests_total",
    ({ status }) => Number(status) < 400,
  ],
];

function rootAsNumber(root: Uint8Array): number {
  return Number(Buffer.from(root).readBigInt64LE(24));
}

function census(state: BeaconState, epoch: number): Record<Stage, number> {
  const counts = { pending: 0, active: 0, exited: 0, withdrawable: 0 };
  for (let index = 0; index < state.validators.length; index++) counts[stageOf(state, index, epoch)]++;
  return counts;
}

/** A pass over the registry takes tens of milliseconds on mainnet, so scrapes share it for as long as it holds. */
function remembered<Result>(keyOf: () => unknown, compute: () => Result): () => Result {
  let last: { key: unknown; result: Result } | undefined;
  return () => {
    const key = keyOf();
    if (last === undefined || last.key !== key) last = { key, result: compute() };
    return last.result;
  };
}

function addValidatorCounts(chain: Chain, registry: Registry): void {
  const live = remembered<ByEpoch>(
    () => chain.head.root,
    () => liveValidators(chain.head.state),
  );
  const counts = new Map<number, Record<Stage, number>>();
  for (const which of ["current", "previous"] as const) {
    liveGauges(registry)(
      `beacon_${which}_live_validators`,
      `Validators whose vote of the ${which} epoch is in the chain`,
      () => live()[which],
    );
    new Gauge({
      name: `beacon_${which}_validators`,
      help: `Validators by their status in the ${which} epoch`,
      labelNames: ["status"],
      registers: [registry],
      collect(): void {
        const { state } = chain.head;
        const epoch = which === "current" ? state.epoch : previousEpoch(state);
        const found = counts.get(epoch) ?? census(state, epoch);
        counts.set(epoch, found);
        for (const each of counts.keys()) if (Math.abs(each - epoch) > 1) counts.delete(each);
        for (const [status, count] of Object.entries(found)) this.set({ status }, count);
      },
    });
  }
}

function addDelays({ events, clock }: Chain, registry: Registry): void {
  const registers = [registry];
  const blocks = new Histogram({
    name: "beacon_block_delay_count",
    help: "Seconds into its slot at which a block came with all that it needs",
    buckets: [0.5, 1, 2, 3, 4, 6, 8, 12],
    registers,
  });
  const votes = new Histogram({
    name: "beacon_attestation_delay_count",
    help: "Slots from an aggregate's own to that of the block which holds it",
    buckets: [1, 2, 3, 5, 8, 16, 32, 64],
    registers,
  });
  events.on("block", ({ block, slot, readyAt }) => {
    if (slot + 1 < clock.currentSlot) return;
    blocks.observe(Math.max(0, readyAt) / 1000);
    for (const { data } of block.message.body.attestations) votes.observe(slot - narrow(data.slot));
  });
}

export function addStandardMetrics(chain: Chain, pools: Pools, journal: Journal, registry: Registry): void {
  const gauge = liveGauges(registry);
  const queue = (name: "pendingDeposits" | "pendingPartialWithdrawals" | "pendingConsolidations"): number => {
    const { state } = chain.head;
    if (isStateFrom(state, "electra")) return state[name].length;
    return name === "pendingDeposits" ? narrow(state.eth1Data.depositCount) - narrow(state.eth1DepositIndex) : 0;
  };
  gauge("beacon_pending_deposits", "Deposits that wait in the head state", () => queue("pendingDeposits"));
  gauge("beacon_pending_partial_withdrawals", "Partial withdrawals that wait in the head state", () =>
    queue("pendingPartialWithdrawals"),
  );
  gauge("beacon_pending_consolidations", "Consolidations that wait in the head state", () =>
    queue("pendingConsolidations"),
  );
  gauge(
    "beacon_pending_exits",
    "Exits in the pool that the chain has yet to include",
    () => pools.voluntaryExits.pending().length,
  );
  gauge("beacon_head_state_root", "The last 8 bytes of the head's state root", () =>
    rootAsNumber(fromHex(chain.head.node.stateRoot)),
  );
  gauge("beacon_head_state_finalized_root", "The last 8 bytes of the finalized root", () =>
    rootAsNumber(chain.head.state.finalizedCheckpoint.root),
  );
  gauge("beacon_previous_justified_root", "The last 8 bytes of the previous justified root", () =>
    rootAsNumber(chain.head.state.previousJustifiedCheckpoint.root),
  );
  gauge(
    "beacon_previous_epoch_orphaned_blocks",
    "Imported blocks of the previous epoch that are not in the head's chain",
    () => {
      const first = chain.spec.startSlot(chain.clock.currentEpoch - 1);
      const records = Array.from({ length: chain.spec.preset.SLOTS_PER_EPOCH }, (_, offset) =>
        journal.get(first + offset),
      );
      return records.flatMap((record) => record?.blocks.filter((block) => block !== record.canonical) ?? []).length;
    },
  );
  for (const [name, help, source, test] of TOTALS) {
    const total: Gauge = new Gauge({
      name,
      help,
      registers: [registry],
      collect: async () => total.set(await sumOfMetric(registry, source, test)),
    });
  }
  addValidatorCounts(chain, registry);
  addDelays(chain, registry);
}
