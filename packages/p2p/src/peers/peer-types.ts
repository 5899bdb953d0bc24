// The words that the peer cores share.
import type { AnnouncedFork } from "../discovery/read-record.ts";
import type { Metadata, StatusV1 } from "../reqresp/messages.ts";
import type { Connected, PeerId } from "../thread-calls.ts";

/** Version 1 of the protocol has no earliest slot. */
export type PeerStatus = StatusV1 & { readonly earliestAvailableSlot?: bigint };

/** Versions 1 and 2 of the protocol lack the later fields. */
export type PeerMetadata = Pick<Metadata, "seqNumber" | "attnets"> & Partial<Metadata>;

/** `connecting` is being dialled, and `disconnecting` is saying goodbye. */
export const PEER_STATES = ["connecting", "connected", "disconnecting", "disconnected"] as const;
export type PeerState = (typeof PEER_STATES)[number];

export interface PeerInfo extends Connected {
  readonly state: PeerState;
  readonly agent?: string;
  /** Absent until the handshake is done. */
  readonly status?: PeerStatus;
  readonly metadata?: PeerMetadata;
  /** The columns in its custody, ascending. Absent until its metadata has come. */
  readonly columns?: readonly number[];
  /** Absent unless discovery has come across the peer. */
  readonly enr?: string;
  /** From that record. */
  readonly nextFork?: AnnouncedFork;
}

/** An honest peer commits a `minor` fault now and then, a `major` one hardly ever, and a `fatal` one never. */
export type Severity = "minor" | "major" | "fatal";

/** The codes above 128 are those that other clients use too. */
export const GOODBYE = {
  shutdown: 1n,
  irrelevantNetwork: 2n,
  fault: 3n,
  unverifiedNetwork: 128n,
  tooManyPeers: 129n,
  lowScore: 250n,
  banned: 251n,
} as const;
export type GoodbyeReason = keyof typeof GOODBYE;

export function goodbyeReasonOf(code: bigint): GoodbyeReason | "other" {
  return (Object.keys(GOODBYE) as GoodbyeReason[]).find((reason) => GOODBYE[reason] === code) ?? "other";
}

/** Subnet numbers, by the name of the bitfield that announces them, and data columns. */
export interface SubnetList {
  readonly attnets: readonly number[];
  readonly syncnets: readonly number[];
  readonly columns: readonly number[];
}

export const NO_SUBNETS: SubnetList = { attnets: [], syncnets: [], columns: [] };

/** Somebody we could dial. */
export interface DialCandidate {
  readonly peer: PeerId;
  /** Multiaddrs without the peer id, in the order in which they are tried. */
  readonly addresses: readonly string[];
  readonly enr?: string;
  readonly nextFork?: AnnouncedFork;
  readonly subnets: SubnetList;
}

export type PeerEvent =
  | { readonly kind: "tick" }
  | { readonly kind: "found"; readonly candidate: DialCandidate }
  /** `peer` is absent if the dial failed. */
  | { readonly kind: "dialled"; readonly target: string; readonly peer?: PeerId }
  | { readonly kind: "needSubnets"; readonly subnets: SubnetList }
  | { readonly kind: "connected"; readonly connection: Connected }
  | { readonly kind: "disconnected"; readonly peer: PeerId }
  | { readonly kind: "fault"; readonly peer: PeerId; readonly severity: Severity }
  | SessionEvent;

/** These mean something only while the peer is connected. */
export type SessionEvent = { readonly peer: PeerId } & (
  | { readonly kind: "identified"; readonly agent: string }
  | { readonly kind: "status"; readonly status: PeerStatus }
  | { readonly kind: "metadata"; readonly metadata: PeerMetadata; readonly columns: readonly number[] }
  /** A ping or its answer told us the number of the peer's metadata. */
  | { readonly kind: "pinged"; readonly seqNumber: bigint }
  | { readonly kind: "usefulBlocks"; readonly count: number }
  | { readonly kind: "gossipScore"; readonly score: number }
  | { readonly kind: "goodbye"; readonly reason: GoodbyeReason | "other" }
  | { readonly kind: "irrelevant" | "wantStatus" | "pingMissed" }
);

export interface Dial {
  readonly kind: "dial";
  /** Names the dial in its `dialled` event. */
  readonly target: string;
  readonly addresses: readonly string[];
  readonly failures: number;
  /** The operator named this address. */
  readonly isStatic: boolean;
}

export type PeerAction =
  | Dial
  | { readonly kind: "askStatus" | "askMetadata" | "ping"; readonly peer: PeerId }
  /** Without a reason, no goodbye is said. */
  | { readonly kind: "drop"; readonly peer: PeerId; readonly reason?: GoodbyeReason }
  | { readonly kind: "banned"; readonly peer: PeerId; readonly until: number }
  | { readonly kind: "usable"; readonly peer: PeerId; readonly status: PeerStatus }
  | { readonly kind: "custody"; readonly peer: PeerId; readonly columns: readonly number[] }
  | { readonly kind: "gone"; readonly peer: PeerId };
