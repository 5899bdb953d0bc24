// Takes the place of the library's `Discv5`, which contacts any address that it is told of, hands out dead nodes,
// lets ten node ids on one machine set our address, and crawls for a minute in every lookup.
import { multiaddrFromSocketAddress, multiaddrToObject, normalizeIp } from "@chainsafe/discv5";
import { ENR, SignableENR } from "@chainsafe/enr";
import { AddressFilter, canonicalHost, familyOf, reachOf } from "../address-filter.ts";
import type { OwnerCalls, ThreadSettings, Wants } from "../calls.ts";
import { type Candidate, candidateOf, type Endpoint, endpointsOf } from "../read-record.ts";
import { AddressVotes } from "./address-votes.ts";
import { answer } from "./answers.ts";
import { NodeTable } from "./node-table.ts";
import { Offers } from "./offers.ts";
import { PacketFilter } from "./packet-filter.ts";
import { type Contact, Requests } from "./requests.ts";
import { type NodeAddress, Sessions } from "./sessions.ts";
import type { UdpTransport } from "./udp-transport.ts";
import { pick, Walk } from "./walk.ts";

/** Between queries. An answer of 16 records takes about 70 ms to verify. The pause doubles while nobody new turns up. */
const QUERY_PAUSE_MS = { peers: 250, subnets: 1000, longest: 4000 } as const;
/** Between checks of the table, of one node each: a full one of some 200 nodes is gone through in ten minutes. */
const CHECK_MS = 3000;
/** A boot node searches until its table is this large. */
const BOOT_NODE_TABLE = 64;
/** These are told of a new record at once, and the others at their next check. */
const MAX_TOLD_AT_ONCE = 16;

const now = (): number => performance.now();

export class Service {
  private readonly lists: AddressFilter;
  private readonly filter: PacketFilter;
  private readonly sessions: Sessions;
  private readonly requests: Requests;
  private readonly table: NodeTable;
  private readonly walk: Walk;
  private readonly offers: Offers;
  private readonly votes: Record<4 | 6, AddressVotes>;
  private readonly bootRecords: ENR[];
  private lastQueryAt = Number.NEGATIVE_INFINITY;
  private idleQueries = 0;
  private unreportedQueries = 0;

  constructor(
    private readonly settings: ThreadSettings,
    private readonly transport: UdpTransport,
    private readonly owner: Omit<OwnerCalls, "strayError">,
  ) {
    const own = SignableENR.decodeTxt(settings.record, settings.secretKey);
    this.lists = new AddressFilter(settings);
    this.filter = new PacketFilter(this.lists, settings.limitSenders, now);
    this.sessions = new Sessions(own, transport);
    this.requests = new Requests(this.sessions);
    this.table = new NodeTable(own.nodeId);
    this.walk = new Walk(own.nodeId);
    this.offers = new Offers((record) => this.candidateOf(record), owner.found, now);
    this.votes = { 4: new AddressVotes(settings.allowPrivate), 6: new AddressVotes(settings.allowPrivate) };
    this.bootRecords = settings.bootNodes
      .map((text) => ENR.decodeTxt(text))
      .filter(({ nodeId }) => nodeId !== own.nodeId);
  }

  async start(): Promise<void> {
    const { sessions, table } = this;
    sessions.on("whoAreYouRequest", (node, nonce) =>
      sessions.sendChallenge(node, nonce, table.get(node.nodeId)?.record ?? null),
    );
    // Deferred, so that the node gets its answer before it gets a request.
    sessions.on("established", (node, record) => void setImmediate(() => this.greet(node, record)));
    sessions.on("request", (node, request) => {
      answer(node, request, sessions, table);
      const known = table.get(node.nodeId);
      if (known !== undefined && "enrSeq" in request) void this.update(known, request.enrSeq);
    });
    // The first signature builds tables, which would hold up the first handshake.
    sessions.keypair.verify(new Uint8Array(32), sessions.keypair.sign(new Uint8Array(32)));
    await sessions.start();
    this.transport.receiveAs(sessions.enr.nodeId, this.filter);
    for (const contact of this.bootContacts()) this.walk.add(contact, false, now());
    setInterval(() => this.search(), QUERY_PAUSE_MS.peers);
    setInterval(() => this.upkeep(), CHECK_MS);
  }

  setRecord(text: string): void {
    const old = this.sessions.enr;
    const record = SignableENR.decodeTxt(text, this.settings.secretKey);
    if (record.seq === old.seq) return;
    this.sessions.enr = record;
    if ((["ip", "ip6", "udp", "udp6"] as const).some((key) => record[key] !== old[key])) this.sessions.forgetSessions();
    for (const contact of this.table.all().slice(0, MAX_TOLD_AT_ONCE)) void this.ping(contact);
  }

  seek(wants: Wants, digests: readonly string[]): void {
    this.idleQueries = 0;
    this.offers.seek(wants, digests);
    for (const record of this.bootRecords) this.offers.saw(record);
  }

  /** The operator chose the boot nodes, so their addresses may be private. */
  private mayUse(host: string, nodeId: string): boolean {
    const reach = reachOf(host);
    if (reach === "none" || !this.lists.allows(host) || !this.transport.canReach(host)) return false;
    const isBootAddress = (record: ENR): boolean =>
      record.nodeId === nodeId && endpointsOf(record, "udp").some((endpoint) => endpoint.host === host);
    return reach === "public" || this.settings.allowPrivate || this.bootRecords.some(isBootAddress);
  }

  private candidateOf(record: ENR): Candidate | undefined {
    try {
      return candidateOf(record, this.settings.transports, (host) => this.mayUse(host, record.nodeId));
    } catch {
      // The record is over the size limit.
      return undefined;
    }
  }

  private contactsOf(record: ENR): Contact[] {
    const endpoints = endpointsOf(record, "udp").filter(({ host }) => this.mayUse(host, record.nodeId));
    return endpoints.map((endpoint) => ({ ...endpoint, record }));
  }

  private contactAt(record: ENR, { host, port }: Endpoint): Contact | undefined {
    return this.contactsOf(record).find((contact) => contact.host === host && contact.port === port);
  }

  private bootContacts(): Contact[] {
    return this.bootRecords.flatMap((record) => this.contactsOf(record));
  }

  /** A stranger is contacted only where it wrote from, so that its record cannot aim us at a third party. */
  private greet(node: NodeAddress, record: ENR): void {
    const { host, port } = multiaddrToObject(node.socketAddr);
    const contact = this.contactAt(record, { host: canonicalHost(host), port });
    if (contact === undefined) return;
    this.offers.saw(record);
    if (this.isNews(record) && !this.requests.isCrowded && this.table.hasRoomFor(contact)) void this.ping(contact);
  }

  private isNews({ nodeId, seq }: ENR): boolean {
    return (this.table.get(nodeId)?.record.seq ?? -1n) < seq;
  }

  private async ping(contact: Contact): Promise<void> {
    const pong = await this.requests.ping(contact);
    if (pong === "silent") this.table.silent(contact);
    if (typeof pong === "string") return;
    this.table.answered(contact);
    this.offers.saw(contact.record);
    const seen = multiaddrToObject(multiaddrFromSocketAddress({ ...pong.addr, ip: normalizeIp(pong.addr.ip) }));
    if (seen.family === familyOf(contact.host)) {
      const winner = this.votes[seen.family].add(contact.host, { ...seen, host: canonicalHost(seen.host) }, now());
      if (winner !== undefined) this.owner.observed(winner);
    }
    await this.update(contact, pong.enrSeq);
  }

  /** Fetches a node's record if it says that it has a newer one. */
  private async update(contact: Contact, seq: bigint): Promise<void> {
    if (seq > contact.record.seq && !this.requests.isCrowded) await this.ask(contact, [0]);
  }

  private async ask(contact: Contact, distances: number[]): Promise<void> {
    const records = await this.requests.findNodes(contact, distances);
    if (records === "silent") this.table.silent(contact);
    if (typeof records === "string") return this.walk.forget(contact);
    const own = records.find(({ nodeId, seq }) => nodeId === contact.record.nodeId && seq > contact.record.seq);
    const current = (own && this.contactAt(own, contact)) ?? contact;
    // Its pong says what our address is.
    if (this.table.answered(current)) void this.ping(current);
    for (const record of records.filter(({ nodeId }) => nodeId !== this.sessions.enr.nodeId)) {
      this.offers.saw(record);
      const next = pick(this.contactsOf(record));
      if (next !== undefined && this.isNews(record)) this.walk.add(next, this.offers.isOnOurChain(record), now());
    }
  }

  private queryPause(): number {
    const { peers, attnets = [], syncnets = [], columns = [] } = this.offers.wants;
    const isFillingTable = this.settings.transports.length === 0 && this.table.size < BOOT_NODE_TABLE;
    if (!peers && !isFillingTable && attnets.length + syncnets.length + columns.length === 0)
      return Number.POSITIVE_INFINITY;
    const shortest = peers ? QUERY_PAUSE_MS.peers : QUERY_PAUSE_MS.subnets;
    return this.walk.hasUnasked ? shortest : Math.min(QUERY_PAUSE_MS.longest, shortest * 2 ** this.idleQueries);
  }

  private search(): void {
    const pause = this.queryPause();
    // Half a tick of slack, since timers are not exact.
    if (pause === Number.POSITIVE_INFINITY || now() - this.lastQueryAt < pause - QUERY_PAUSE_MS.peers / 2) return;
    this.idleQueries = this.walk.hasUnasked ? 0 : this.idleQueries + 1;
    this.lastQueryAt = now();
    const step = this.walk.next(this.table.all(), this.bootContacts());
    if (step === undefined) return;
    this.unreportedQueries++;
    this.filter.expectAnswer(step.contact.host);
    void this.ask(step.contact, step.distances);
  }

  private upkeep(): void {
    // With an empty table, a ping lets a boot node know of us even if we want nothing.
    const contact = this.table.nextToCheck() ?? pick(this.bootContacts());
    if (contact !== undefined) {
      this.filter.expectAnswer(contact.host);
      void this.ping(contact);
    }
    const dropped = this.transport.takeDropCounts();
    this.owner.report({ tableSize: this.table.size, queries: this.unreportedQueries, dropped });
    this.unreportedQueries = 0;
  }
}
