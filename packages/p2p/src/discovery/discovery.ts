import { isIP } from "node:net";
import { Worker } from "node:worker_threads";
import { packageFile, toHex } from "@cresset/crypto";
import { type Cancel, type Clock, describeError, type SlotClock, type Spec } from "@cresset/spec";
import type { PrivateKey } from "@libp2p/interface";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { Bridge } from "../bridge.ts";
import { ForkDigests } from "../fork-digests.ts";
import { listenFailure, type PlannedListener, planListeners } from "../listeners.ts";
import type { Metadata } from "../reqresp/messages.ts";
import type { Listener } from "../thread-calls.ts";
import { AddressFilter, type Family, familyOf, reachOf } from "./address-filter.ts";
import type { ObservedAddress, OwnerCalls, ThreadCalls, Wants } from "./calls.ts";
import { HostName, type Resolver, systemResolver } from "./host-name.ts";
import { type DiscoveryMetrics, registerDiscoveryMetrics } from "./metrics.ts";
import { checkAdvertiseOptions, type DiscoveryOptions, readBootNodes } from "./options.ts";
import { type Entries, OwnRecord } from "./own-record.ts";
import { type Candidate, type Endpoint, multiaddrOf } from "./read-record.ts";
import {
  addressEntries,
  type BoundPort,
  entriesBeforeGenesis,
  forkEntries,
  metadataEntries,
} from "./record-entries.ts";
import { SSDP_GROUP } from "./upnp/gateway.ts";
import { PortMapping } from "./upnp/port-mapping.ts";

export interface DiscoveryParts {
  /** Only a boot node may lack the genesis. */
  readonly chain:
    | { readonly slotClock: SlotClock; readonly genesisValidatorsRoot: Uint8Array }
    | { readonly spec: Spec; readonly clock: Clock };
  readonly logger: Logger;
  readonly registry: Registry;
  /** Called only for nodes that suit what was last passed to `want`. */
  readonly onCandidate?: (candidate: Candidate) => void;
  /** Called with our first record, and with each new one. */
  readonly onRecord?: (record: string) => void;
  /** The discovery thread has died. */
  readonly onFailure: (error: Error) => void;
  /** Default: the system's. */
  readonly resolveHost?: Resolver;
  /** Where a UPnP gateway is sought. Default: the multicast group of SSDP. */
  readonly gatewaySearch?: Endpoint;
}

export interface LocalNode {
  readonly key: PrivateKey;
  /** With the ports that were really bound. A boot node has none, and no metadata. */
  readonly listeners: readonly Listener[];
  readonly metadata?: Metadata;
}

/** Owns our record, and finds other nodes by discv5 on a thread of its own. */
export class Discovery {
  private readonly planned: PlannedListener[];
  private readonly bootNodes: string[];
  private readonly metrics: DiscoveryMetrics;
  private readonly spec: Spec;
  private readonly clock: Clock;
  private readonly forks: { slotClock: SlotClock; digests: ForkDigests } | undefined;
  private readonly ports: BoundPort[] = [];
  private readonly observed = new Map<Family, ObservedAddress>();
  private thread: { worker: Worker; bridge: Bridge<OwnerCalls, ThreadCalls> } | undefined;
  private own: { record: OwnRecord; peerId: string } | undefined;
  private hostName: HostName | undefined;
  private portMapping: PortMapping | undefined;
  private metadata: Metadata | undefined;
  private wants: Wants = { peers: false };
  /** The inputs of the record and the search as they last were, to tell a change cheaply. */
  private last = { entries: "", record: "", goal: "" };
  private cancelSlots: Cancel | undefined;
  private isRunning = false;
  private closing: Promise<void> | undefined;

  /** Throws `P2pSetupError` for a bad option. Nothing is opened before `start`. */
  constructor(
    private readonly options: DiscoveryOptions,
    private readonly parts: DiscoveryParts,
  ) {
    const { chain } = parts;
    checkAdvertiseOptions(options);
    // The thread makes its own. This one refuses a bad range before anything is opened.
    new AddressFilter(options);
    this.planned = planListeners(options).filter(({ transport }) => transport === "tcp");
    this.bootNodes = options.disableDiscovery && !options.bootNodes ? [] : readBootNodes(options, parts.logger);
    this.metrics = registerDiscoveryMetrics(parts.registry);
    ({ spec: this.spec, clock: this.clock } = "slotClock" in chain ? chain.slotClock : chain);
    if ("slotClock" in chain) {
      this.forks = { slotClock: chain.slotClock, digests: new ForkDigests(this.spec, chain.genesisValidatorsRoot) };
    }
  }

  /** Throws `P2pSetupError`, after closing, if a port cannot be had. */
  async start({ key, listeners, metadata }: LocalNode): Promise<void> {
    const { options } = this;
    this.metadata ??= metadata;
    this.ports.push(...listeners);
    try {
      await Promise.all([this.followHostName(), options.disableDiscovery || this.listen()]);
      if (this.closing !== undefined) return;
      const record = new OwnRecord(key.raw, options.recordFile, this.clock, this.parts.logger);
      this.own = { record, peerId: peerIdFromPrivateKey(key).toString() };
      await this.thread?.bridge.call("start", {
        secretKey: key.raw,
        record: this.record,
        bootNodes: this.bootNodes,
        transports: (["quic", "tcp"] as const).filter((name) => listeners.some(({ transport }) => transport === name)),
        allowPrivate: options.enablePrivateDiscovery ?? false,
        limitSenders: !options.disablePacketFilter,
        allowList: options.allowList,
        denyList: options.denyList,
      });
    } catch (error) {
      await this.close();
      throw error;
    }
    if (this.closing !== undefined) return;
    this.isRunning = true;
    this.thread?.bridge.notify("setRecord", this.record);
    this.refresh();
    this.cancelSlots = this.forks?.slotClock.everySlot(() => this.refresh());
    if (!options.disableDiscovery && !options.disableUpnp) this.mapPorts();
  }

  /** Our record, as text. */
  get record(): string {
    if (this.own === undefined) throw new Error("discovery has not started");
    const entries = this.entries();
    const summary = Object.entries(entries)
      .map(([key, value]) => key + toHex(value))
      .join();
    if (summary !== this.last.entries) {
      this.last = { ...this.last, entries: summary, record: this.own.record.with(entries) };
      if (this.isRunning) this.thread?.bridge.notify("setRecord", this.last.record);
      this.parts.onRecord?.(this.last.record);
    }
    return this.last.record;
  }

  /** The multiaddrs that discovery listens on, each ending in our peer id. */
  get addresses(): string[] {
    const sockets = this.ports.filter(({ transport }) => transport === "udp");
    return sockets.map((socket) => `${multiaddrOf(socket, "udp")}/p2p/${this.own?.peerId}`);
  }

  /** Cheap when nothing has changed. */
  setMetadata(metadata: Metadata): void {
    this.metadata = metadata;
    this.refresh();
  }

  /** Holds until the next call. Cheap when nothing has changed. */
  want(wants: Wants): void {
    this.wants = wants;
    this.updateSearch();
  }

  close(): Promise<void> {
    this.closing ??= this.stop();
    return this.closing;
  }

  private entries(): Entries {
    const { forks, spec, metadata } = this;
    // A gateway with a private address is itself behind another.
    const gateway = this.portMapping?.externalHost;
    const reach = reachOf(gateway ?? "");
    const isReachable = reach === "public" || (reach === "private" && this.options.enablePrivateDiscovery);
    const sources = {
      resolved: this.hostName?.addresses ?? [],
      observed: [...this.observed.values()],
      gateway: isReachable ? gateway : undefined,
    };
    return {
      ...addressEntries(this.ports, this.options, sources),
      ...(forks ? forkEntries(forks.digests, forks.slotClock.currentEpoch) : entriesBeforeGenesis(spec)),
      ...(metadata && metadataEntries(spec, metadata)),
    };
  }

  /** Brings the record and the search up to date. */
  private refresh(): void {
    if (this.isRunning) void this.record;
    this.updateSearch();
  }

  private updateSearch(): void {
    const { forks } = this;
    if (!this.isRunning || forks === undefined) return;
    // Around a fork, others' clocks differ from ours and their old records are still about.
    const digestAt = (offset: number): string =>
      toHex(forks.digests.atEpoch(forks.slotClock.currentEpoch + offset).digest);
    const goal = { wants: this.wants, digests: [...new Set([-1, 0, 1].map(digestAt))] };
    const summary = JSON.stringify(goal);
    if (summary !== this.last.goal) this.thread?.bridge.notify("seek", goal);
    this.last = { ...this.last, goal: summary };
  }

  private async followHostName(): Promise<void> {
    const name = this.options.enrAddresses?.find((text) => isIP(text) === 0);
    if (name === undefined) return;
    const families = this.planned.map(({ host }) => familyOf(host));
    this.hostName = new HostName(name, {
      resolve: this.parts.resolveHost ?? systemResolver,
      isUsable: (host) => reachOf(host) !== "none" && families.includes(familyOf(host)),
      onChange: () => this.refresh(),
      clock: this.clock,
      logger: this.parts.logger,
    });
    await this.hostName.refresh();
  }

  private mapPorts(): void {
    const { gatewaySearch: group = SSDP_GROUP, logger } = this.parts;
    const parts = { group, onChange: () => this.refresh(), clock: this.clock, logger };
    this.portMapping = new PortMapping(this.ports, this.options, parts);
    this.portMapping.start();
  }

  private async listen(): Promise<void> {
    const worker = new Worker(packageFile("dist/discovery.worker.js"));
    const bridge = new Bridge<OwnerCalls, ThreadCalls>(worker, this.ownerCalls());
    this.thread = { worker, bridge };
    worker.on("error", (error: Error) => this.fail(error.message));
    worker.on("exit", (code) => this.fail(`exit code ${code}`));
    for (const planned of this.planned) {
      const port = await bridge.call("listen", planned).catch((error) => {
        // The message calls QUIC's ports UDP, which this one is too.
        throw listenFailure({ ...planned, transport: "quic" }, describeError(error));
      });
      this.ports.push({ transport: "udp", host: planned.host, port });
    }
  }

  private ownerCalls(): OwnerCalls {
    const { onCandidate, logger } = this.parts;
    return {
      found: (candidate) => {
        this.metrics.candidates.inc();
        onCandidate?.(candidate);
      },
      observed: (address) => {
        logger.info({ address: address.host, udpPort: address.port }, "Other nodes see us at this address");
        this.observed.set(familyOf(address.host), address);
        this.refresh();
      },
      report: (activity) => this.metrics.report(activity),
      strayError: (cause) => logger.debug({ cause }, "An error escaped on the discovery thread"),
    };
  }

  private fail(cause: string): void {
    this.thread?.bridge.close(`the discovery thread ended: ${cause}`);
    if (!this.isRunning) return;
    void this.close();
    this.parts.onFailure(new Error(`The discovery thread ended: ${cause}`));
  }

  private async stop(): Promise<void> {
    this.isRunning = false;
    this.cancelSlots?.();
    this.hostName?.close();
    this.thread?.bridge.close("discovery is closed");
    await Promise.all([this.thread?.worker.terminate(), this.portMapping?.close()]);
  }
}
