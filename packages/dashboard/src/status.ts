// What the node tells its page. The page is built from this file too, so it imports nothing.

export const STATUS_PATH = "/cresset/v1/status";

export interface Problem {
  readonly code:
    | "disk_full"
    | "disk_low"
    | "engine"
    | "slashed"
    | "clock"
    | "unknown_fork"
    | "syncing"
    | "stalled"
    | "optimistic"
    | "no_peers"
    | "no_finality"
    | "duties";
  readonly severity: "error" | "warning";
  readonly sentence: string;
  readonly advice: string;
}

export interface SlotView {
  readonly slot: number;
  /** `orphaned` had a block, but has none in the head's chain. `unknown` is from before the node's start, or beyond its sync. */
  readonly state: "block" | "orphaned" | "empty" | "current" | "unknown" | "future";
  readonly root?: string;
  readonly proposer?: number;
  readonly isWatched?: boolean;
  readonly graffiti?: string;
  readonly blobs?: number;
  /** Milliseconds into the slot. */
  readonly arrivedAt?: number;
  readonly importedAt?: number;
  readonly engineMs?: number;
}

export interface TreeNode {
  readonly root: string;
  readonly parent: string;
  readonly slot: number;
  readonly isCanonical: boolean;
  readonly validity: "valid" | "optimistic" | "invalid";
  /** The stake that backs it, as a share of all, with the proposer's boost. */
  readonly weight: number;
}

export interface PeerView {
  readonly id: string;
  readonly client: string;
  readonly agent?: string;
  readonly direction: "inbound" | "outbound";
  readonly transport: "QUIC" | "TCP";
  readonly score: {
    readonly badResponses: number;
    readonly usefulBlocks: number;
    readonly status: number;
    readonly gossip: number;
  };
  readonly attnets: readonly number[];
  readonly syncnets: readonly number[];
  readonly columns: number;
}

export interface EngineView {
  readonly endpoint: string;
  readonly client?: string;
  readonly status: "unknown" | "online" | "offline";
  readonly trouble?: string;
}

export interface DutyView {
  readonly duty: string;
  readonly slot: number;
  readonly result: "done" | "late" | "missed";
  /** In words. */
  readonly cause?: string;
}

export interface ValidatorView {
  readonly index: number;
  readonly pubkey?: string;
  readonly status: string;
  readonly balanceGwei: number;
  readonly duties: readonly DutyView[];
}

export interface MonitorView {
  readonly counts: Readonly<Record<string, number>>;
  readonly balanceGwei: number;
  readonly overdueVotes: number;
  /** Those with recent lapses first, or the one that was asked for. */
  readonly validators: readonly ValidatorView[];
  readonly lapses: readonly (DutyView & { readonly count: number; readonly validators: readonly number[] })[];
  readonly nextProposals: readonly { readonly slot: number; readonly validator: number }[];
}

export interface Status {
  readonly version: string;
  readonly network: string;
  readonly fork: string;
  readonly peerId: string;
  /** In one sentence. */
  readonly health: string;
  /** The gravest first. */
  readonly problems: readonly Problem[];
  readonly time: {
    readonly slot: number;
    readonly slotMs: number;
    readonly slotsPerEpoch: number;
    readonly voteDeadlineMs: number;
    readonly clockOffsetMs?: number;
  };
  readonly sync: {
    readonly state: "synced" | "syncing" | "stalled";
    readonly headSlot: number;
    readonly headRoot: string;
    /** Where this run began. */
    readonly firstSlot: number;
    readonly backfill: { readonly blocks: number; readonly sidecars: number };
  };
  readonly finality: {
    readonly justifiedEpoch: number;
    readonly finalizedEpoch: number;
    readonly turnout: readonly { readonly epoch: number; readonly share: number }[];
  };
  /** Whole epochs, ending with the current one. */
  readonly slots: readonly SlotView[];
  readonly tree: readonly TreeNode[];
  readonly peerCount: number;
  readonly peers: readonly PeerView[];
  /** By column, from Fulu on. */
  readonly columns?: readonly { readonly isOurs: boolean; readonly peers: number }[];
  readonly engines: readonly EngineView[];
  readonly resources: {
    readonly memoryBytes: number;
    readonly memoryBudget: number;
    readonly diskFree?: number;
    readonly diskTotal?: number;
    readonly uptimeSeconds: number;
  };
  /** Absent while the validator monitor is off. */
  readonly monitor?: MonitorView;
}
