import { log2Distance } from "@chainsafe/discv5";
import { ENR, MAX_RECORD_SIZE } from "@chainsafe/enr";
import { ownerOf, reachOf } from "../address-filter.ts";
import type { Contact } from "./requests.ts";

const BUCKET_SIZE = 16;
/** For one public /24 or /48, so that one party cannot fill the table. */
const MAX_PER_OWNER = { bucket: 2, table: 10 } as const;
/** One lost packet is no reason to drop a node. */
const MAX_SILENCES = 2;

interface Entry {
  contact: Contact;
  readonly distance: number;
  /** Missing for a private address, which has no limit. */
  readonly owner: string | undefined;
  silences: number;
}

/** The library encodes a record anew, and an odd one then fails its signature, which spoils a whole answer of ours. */
export function canBePassedOn(record: ENR): boolean {
  try {
    const bytes = record.encode();
    return bytes.length <= MAX_RECORD_SIZE && ENR.decode(bytes).seq < 2n ** 64n;
  } catch {
    return false;
  }
}

/** Nodes that have answered us at the address in their record: the only ones that we tell others of. */
export class NodeTable {
  /** In the order in which they are due for a check. */
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly localId: string) {}

  get size(): number {
    return this.entries.size;
  }

  get(nodeId: string): Contact | undefined {
    return this.entries.get(nodeId)?.contact;
  }

  all(): Contact[] {
    return [...this.entries.values()].map(({ contact }) => contact);
  }

  atDistance(distance: number): Contact[] {
    return [...this.entries.values()].filter((entry) => entry.distance === distance).map(({ contact }) => contact);
  }

  hasRoomFor(contact: Contact): boolean {
    const { distance, owner } = this.entryFor(contact);
    const others = [...this.entries.values()].filter((entry) => entry.contact.record.nodeId !== contact.record.nodeId);
    const inBucket = (entries: Entry[]): number => entries.filter((entry) => entry.distance === distance).length;
    const owned = owner === undefined ? [] : others.filter((entry) => entry.owner === owner);
    const isOwnerFull = owned.length >= MAX_PER_OWNER.table || inBucket(owned) >= MAX_PER_OWNER.bucket;
    return distance > 0 && inBucket(others) < BUCKET_SIZE && !isOwnerFull;
  }

  /** Notes an answer, and says whether the node is new to the table. A full bucket keeps the nodes that it has. */
  answered(contact: Contact): boolean {
    const { nodeId, seq } = contact.record;
    const old = this.entries.get(nodeId);
    if (old !== undefined) old.silences = 0;
    if (old !== undefined && old.contact.record.seq >= seq) return false;
    if (!this.hasRoomFor(contact) || !canBePassedOn(contact.record)) return false;
    this.entries.set(nodeId, this.entryFor(contact));
    return old === undefined;
  }

  silent({ record, host, port }: Contact): void {
    const entry = this.entries.get(record.nodeId);
    if (entry?.contact.host !== host || entry.contact.port !== port) return;
    if (++entry.silences >= MAX_SILENCES) this.entries.delete(record.nodeId);
  }

  /** Gives each node in turn. */
  nextToCheck(): Contact | undefined {
    for (const [nodeId, entry] of this.entries) {
      this.entries.delete(nodeId);
      this.entries.set(nodeId, entry);
      return entry.contact;
    }
    return undefined;
  }

  private entryFor(contact: Contact): Entry {
    const owner = reachOf(contact.host) === "public" ? ownerOf(contact.host) : undefined;
    return { contact, distance: log2Distance(this.localId, contact.record.nodeId), owner, silences: 0 };
  }
}
