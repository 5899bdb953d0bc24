import type { Chain } from "@cresset/chain";
import type { PeerInfo, ScoreParts } from "@cresset/p2p";
import type { SyncStatus } from "@cresset/sync";
import type { ClockDrift, ForkAlarm, Journal, Turnout, ValidatorMonitor } from "@cresset/watch";

/** What the dashboard reads. It changes nothing. */
export interface DashboardParts {
  readonly chain: Chain;
  readonly network: {
    identity(): { readonly peerId: string };
    peers(): PeerInfo[];
    scoreOf(peer: string): ScoreParts;
    syncStatus(): SyncStatus;
    backfillLeft(): { readonly blocks: number; readonly sidecars: number };
  };
  readonly journal: Journal;
  readonly turnout: Turnout;
  readonly drift: ClockDrift;
  readonly forkAlarm: ForkAlarm;
  readonly monitor?: ValidatorMonitor;
  /** As last measured. */
  disk(): { readonly free: number; readonly total: number; readonly isLow: boolean } | undefined;
  readonly memoryBudget: number;
  readonly version: string;
}
