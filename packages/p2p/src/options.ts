import { join } from "node:path";
import type { DiscoveryOptions } from "./discovery/options.ts";
import type { GossipOptions } from "./gossip/gossip.ts";
import type { Deadlines } from "./thread-calls.ts";

export const DEFAULT_TARGET_PEERS = 100;

/** Some clients hold a chunk back for ten seconds when they limit our rate. */
export const DEFAULT_DEADLINES: Deadlines = { chunkMs: 15_000, totalMs: 60_000 };

/** Unless a comment names another, a field is the flag of the same name. */
export interface P2pOptions extends Omit<DiscoveryOptions, "recordFile">, GossipOptions {
  /** Made if it is missing. Without it, the identity lasts for one run. */
  readonly keyFile?: string;
  /** A key of the operator's own, used in place of `keyFile`. It must exist. */
  readonly suppliedKeyFile?: string;
  /** Where bans, good peers and the record's number are kept. Without it, they last for one run. */
  readonly folder?: string;
  /** Our name and version, as peers see it. */
  readonly agent: string;
  /** `--libp2p-addresses`: dialled for ever, and admitted beyond every limit. */
  readonly staticPeers?: readonly string[];
  /** Never banned, pruned or turned away. Each is a peer id, or a multiaddr ending in one, which is then dialled. */
  readonly trustedPeers?: readonly string[];
  /** Default: 100. */
  readonly targetPeers?: number;
  /** Default: true, so that no stranger is contacted unasked. Then only static and trusted addresses are dialled. */
  readonly disableDiscovery?: boolean;
  /** Default: true, for the same reason. */
  readonly disableUpnp?: boolean;
  /** `--max-bandwidth`, in bytes a second. */
  readonly maxUpload?: number;
  readonly deadlines?: Deadlines;
}

export function discoveryOptionsOf(options: P2pOptions): DiscoveryOptions {
  const { disableDiscovery = true, disableUpnp = true, folder } = options;
  return { ...options, disableDiscovery, disableUpnp, recordFile: folder && join(folder, "node.enr") };
}
