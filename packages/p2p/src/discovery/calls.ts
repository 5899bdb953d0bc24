// What the main thread and the discovery thread ask of each other.
import type { AddressListOptions } from "./address-filter.ts";
import type { Candidate, Endpoint } from "./read-record.ts";

/** Nothing is searched for while all of this is empty. */
export interface Wants {
  /** Whether any peer on our chain will do. */
  readonly peers: boolean;
  /** Subnets that are short of peers. */
  readonly attnets?: readonly number[];
  readonly syncnets?: readonly number[];
  /** Columns that are short of peers. Every node keeps some, so all are offered, and the dialler chooses. */
  readonly columns?: readonly number[];
}

export interface ThreadSettings extends AddressListOptions {
  readonly secretKey: Uint8Array;
  readonly record: string;
  readonly bootNodes: readonly string[];
  /** What we can dial, best first. A boot node has none, and searches only to fill its table. */
  readonly transports: readonly ("quic" | "tcp")[];
  readonly allowPrivate: boolean;
  readonly limitSenders: boolean;
}

/** Our address as others see it. The port is missing where they see different ones. */
export interface ObservedAddress {
  readonly host: string;
  readonly port: number | undefined;
}

export type DropReason = "denied" | "rate" | "busy" | "malformed";

/** The size of the table now, and what has happened since the last report. */
export interface Activity {
  readonly tableSize: number;
  readonly queries: number;
  readonly dropped: Readonly<Record<DropReason, number>>;
}

export interface ThreadCalls {
  /** Gives the port. Packets are dropped until `start`. */
  listen(endpoint: Endpoint): Promise<number>;
  start(settings: ThreadSettings): Promise<void>;
  setRecord(record: string): void;
  seek(goal: { wants: Wants; digests: readonly string[] }): void;
}

export interface OwnerCalls {
  found(candidate: Candidate): void;
  observed(address: ObservedAddress): void;
  report(activity: Activity): void;
  strayError(cause: string): void;
}
