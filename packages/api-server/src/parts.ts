import type { Chain, Pools, Producer } from "@cresset/chain";
import type { ClientVersion } from "@cresset/execution";
import type { Gossip, PeerInfo } from "@cresset/p2p";
import type { BitArray } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";

/** What the API needs of the network. `P2p` is one. */
export interface ApiNetwork {
  identity(): {
    readonly peerId: string;
    readonly enr: string;
    readonly addresses: readonly string[];
    readonly discoveryAddresses: readonly string[];
    readonly metadata: {
      readonly seqNumber: bigint;
      readonly attnets: BitArray;
      readonly syncnets: BitArray;
      readonly custodyGroupCount: bigint;
    };
  };
  knownPeers(): readonly Pick<PeerInfo, "peer" | "address" | "direction" | "state" | "enr">[];
}

/** What the API needs of sync. `Sync` is one. */
export interface ApiSync {
  /** `stalled` is behind the clock with no peer that is further on. */
  status(): { readonly state: "synced" | "syncing" | "stalled" };
}

export interface BeaconApiParts {
  readonly chain: Chain;
  readonly pools: Pools;
  readonly producer: Producer;
  readonly network: ApiNetwork;
  readonly gossip: Pick<Gossip, "publish" | "addAttesterDuties" | "addSyncDuties">;
  readonly sync: ApiSync;
  /** As /eth/v1/node/version gives it: "Cresset/v0.1.0 (linux x64)". */
  readonly version: string;
  readonly clientVersion: ClientVersion;
  readonly logger: Logger;
  readonly registry: Registry;
}
