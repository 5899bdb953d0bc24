import { slotDeadlines } from "@cresset/spec";
import { slotViews, treeView } from "./chain-views.ts";
import { healthOf, problemsOf } from "./health.ts";
import { monitorView } from "./monitor-view.ts";
import { columnViews, engineViews, peerViews } from "./network-views.ts";
import type { DashboardParts } from "./parts.ts";
import type { Status } from "./status.ts";

export function collectStatus(parts: DashboardParts, firstSlot: number): Status {
  const { chain, network, monitor, version, memoryBudget } = parts;
  const { spec, clock, head } = chain;
  const fork = spec.forkAtSlot(clock.currentSlot);
  const [problems, peers, disk] = [problemsOf(parts), network.peers(), parts.disk()];
  return {
    version,
    network: spec.config.CONFIG_NAME,
    fork,
    peerId: network.identity().peerId,
    health: healthOf(parts, problems),
    problems,
    time: {
      slot: clock.currentSlot,
      slotMs: spec.config.SLOT_DURATION_MS,
      slotsPerEpoch: spec.preset.SLOTS_PER_EPOCH,
      voteDeadlineMs: slotDeadlines(spec, fork).attestation,
      clockOffsetMs: parts.drift.offsetMs,
    },
    sync: {
      state: network.syncStatus().state,
      headSlot: head.slot,
      headRoot: head.root,
      firstSlot,
      backfill: network.backfillLeft(),
    },
    finality: {
      justifiedEpoch: Number(head.state.currentJustifiedCheckpoint.epoch),
      finalizedEpoch: Number(head.state.finalizedCheckpoint.epoch),
      turnout: parts.turnout.byEpoch,
    },
    slots: slotViews(parts),
    tree: treeView(chain),
    peerCount: peers.length,
    peers: peerViews(parts, peers),
    columns: columnViews(chain, peers),
    engines: engineViews(chain),
    resources: {
      memoryBytes: process.memoryUsage.rss(),
      memoryBudget,
      diskFree: disk?.free,
      diskTotal: disk?.total,
      uptimeSeconds: Math.floor(process.uptime()),
    },
    monitor: monitor && monitorView(chain, monitor),
  };
}
