import { join } from "node:path";
import type { Worker } from "node:worker_threads";
import { fromHex } from "@cresset/crypto";
import { describeError, type SlotClock } from "@cresset/spec";
import type { PrivateKey } from "@libp2p/interface";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";
import type { Logger } from "pino";
import { Counter, type Registry } from "prom-client";
import { Bridge } from "./bridge.ts";
import { Discovery } from "./discovery/discovery.ts";
import { type EarlyThread, newNetworkThread } from "./early-thread.ts";
import { ForkDigests } from "./fork-digests.ts";
import { Gossip, type GossipValidators } from "./gossip/gossip.ts";
import type { TopicMessages, TopicName } from "./gossip/topics.ts";
import { listenFailure, type PlannedListener, planListeners } from "./listeners.ts";
import { loadNodeKey, nodeIdOf } from "./node-key.ts";
import { DEFAULT_DEADLINES, discoveryOptionsOf, type P2pOptions } from "./options.ts";
import type { BestChain } from "./peers/best-chain.ts";
import type { PeerHandlers } from "./peers/handshake.ts";
import { LocalMetadata } from "./peers/local-metadata.ts";
import { PeerColumns } from "./peers/peer-columns.ts";
import { PeerFile } from "./peers/peer-file.ts";
import { PeerManager } from "./peers/peer-manager.ts";
import { peerOptionsOf } from "./peers/peer-options.ts";
import { PeerSet } from "./peers/peer-set.ts";
import type { PeerInfo, Severity } from "./peers/peer-types.ts";
import { type ScoreParts, totalOf } from "./peers/scores.ts";
import type { Metadata, ProtocolName, RequestOf } from "./reqresp/messages.ts";
import { type PeerProtocol, type Protocols, protocolTable } from "./reqresp/protocols.ts";
import { type Answer, Requester } from "./reqresp/requester.ts";
import { type Responders, ResponseStreams } from "./reqresp/response-streams.ts";
import { wireProtocols } from "./reqresp/wire-protocols.ts";
import type { Listener, MainCalls, NetworkCalls, PeerId, ToNetwork } from "./thread-calls.ts";

/** Connections beyond the peer limit: second ones to a peer, and those that are being told goodbye. */
const SPARE_CONNECTIONS = 32;
const MAX_STOP_MS = 5000;

export type DataResponders = Responders<Exclude<ProtocolName, PeerProtocol>>;

export interface P2pParts {
  readonly earlyThread?: EarlyThread;
  readonly slotClock: SlotClock;
  readonly genesisValidatorsRoot: Uint8Array;
  readonly handlers: PeerHandlers;
  readonly responders: DataResponders;
  readonly validators: GossipValidators;
  readonly logger: Logger;
  readonly registry: Registry;
  /** Awaited before anyone can hear of us, so that `setCustody` can come first. */
  readonly onNodeId?: (nodeId: bigint) => Promise<void>;
  /** The network or discovery thread has died, and this `P2p` is of no more use. */
  readonly onFailure: (error: Error) => void;
}

export interface Identity {
  readonly peerId: PeerId;
  readonly enr: string;
  /** Multiaddrs that we listen on, each ending in our peer id. */
  readonly addresses: readonly string[];
  /** The same for discovery. */
  readonly discoveryAddresses: readonly string[];
  readonly metadata: Metadata;
}

/** The main thread's side of the network. No handler is called, and nobody is dialled, before `start`. */
export class P2p {
  private readonly digests: ForkDigests;
  private readonly protocols: Protocols;
  private readonly planned: PlannedListener[];
  private readonly peerSet: PeerSet;
  private readonly metadata: LocalMetadata;
  private readonly discovery: Discovery;
  private readonly thread: Worker;
  private readonly bridge: Bridge<MainCalls, NetworkCalls>;
  private readonly requester: Requester;
  private readonly manager: PeerManager;
  private readonly responses: ResponseStreams;
  readonly gossip: Gossip;
  private readonly requests: Counter<"protocol" | "outcome">;
  private groupCount: number;
  private isAdvertising = false;
  private started: { peerId: PeerId; addresses: string[] } | undefined;
  private closing: Promise<void> | undefined;

  /** Throws `P2pSetupError` for a bad option. Call `start` next, or `close`. */
  constructor(
    private readonly options: P2pOptions,
    private readonly parts: P2pParts,
  ) {
    const { slotClock, handlers, logger, registry } = parts;
    this.planned = planListeners(options);
    this.discovery = new Discovery(discoveryOptionsOf(options), {
      chain: parts,
      logger,
      registry,
      onCandidate: (candidate) => this.manager.offer(candidate),
      onFailure: (error) => this.end(error),
    });
    const peerOptions = peerOptionsOf(options);
    const file = new PeerFile(options.folder && join(options.folder, "peers.json"), logger);
    const memory = file.load();
    const peers = new PeerSet({ ...peerOptions, memory, random: Math.random }, slotClock.clock.now());
    const metadata = new LocalMetadata(slotClock.spec, (memory.metadataSequence ?? -1) + 1);
    const digests = new ForkDigests(slotClock.spec, parts.genesisValidatorsRoot);
    const protocols = protocolTable(slotClock.spec);
    this.groupCount = slotClock.spec.config.CUSTODY_REQUIREMENT;
    this.peerSet = peers;
    this.digests = digests;
    this.protocols = protocols;
    this.metadata = metadata;
    this.requests = new Counter({
      name: "cresset_peer_requests_total",
      help: "Our requests to peers for data, by protocol and outcome",
      labelNames: ["protocol", "outcome"],
      registers: [registry],
    });

    this.thread = parts.earlyThread?.take() ?? newNetworkThread();
    this.thread.on("error", (error: Error) => this.fail(error.message));
    this.thread.on("exit", (code) => this.fail(`exit code ${code}`));
    const network: ToNetwork = {
      call: (name, argument) => this.bridge.call(name, argument),
      notify: (name, argument) => this.bridge.notify(name, argument),
    };
    const requester = new Requester(network, protocols, digests, slotClock.clock);
    this.requester = requester;
    this.manager = new PeerManager({
      peers,
      file,
      metadata,
      columns: new PeerColumns(slotClock.spec),
      network,
      requester,
      protocols,
      digests,
      slotClock,
      handlers,
      logger,
      registry,
      gossipScoreOf: (peer) => this.gossip.scoreOf(peer),
      onWants: (wants) => this.discovery.want(wants),
    });
    this.responses = new ResponseStreams(
      protocols,
      { ...parts.responders, ...this.manager.handshake.responders },
      digests,
      logger,
      registry,
    );
    const validators = this.creditingBlocks(parts.validators);
    const onReject = (peer: PeerId, rule: string): void => this.reportFault(peer, rule, "major");
    this.gossip = new Gossip({ ...options, network, digests, slotClock, validators, onReject, logger, registry });
    this.gossip.onSubnetsChange(() => this.followSubnets());
    this.bridge = new Bridge<MainCalls, NetworkCalls>(this.thread, this.mainCalls());
  }

  /** Throws `P2pSetupError` or `FileError`, after closing, if a port or the key cannot be had. */
  async start(): Promise<void> {
    try {
      const key = await loadNodeKey(this.options.keyFile, this.options.suppliedKeyFile);
      await this.parts.onNodeId?.(BigInt(`0x${nodeIdOf(key)}`));
      await this.startThread(key);
      this.gossip.start({ nodeId: fromHex(nodeIdOf(key)) });
      this.followSubnets();
      this.manager.sendBans();
      const peerId = peerIdFromPrivateKey(key).toString();
      const { listeners, addresses } = await this.listen();
      await this.discovery.start({ key, listeners, metadata: this.metadata.value });
      this.started = { peerId, addresses: addresses.map((address) => `${address}/p2p/${peerId}`) };
    } catch (error) {
      await this.close();
      throw error;
    }
    this.manager.start();
  }

  identity(): Identity {
    if (this.started === undefined) throw new Error("the network has not started");
    const { record: enr, addresses: discoveryAddresses } = this.discovery;
    return { ...this.started, enr, discoveryAddresses, metadata: this.metadata.value };
  }

  /** Those that are connected. */
  peers(): PeerInfo[] {
    return this.peerSet.list();
  }

  /** Also those that we are dialling, and the latest former peers. */
  knownPeers(): PeerInfo[] {
    return this.peerSet.listAll();
  }

  /** Absent while no peer has given its status. */
  bestChain(): BestChain | undefined {
    return this.peerSet.bestChain();
  }

  /** 0 for a stranger, at most 1.5, and -10 or less for a ban. */
  scoreOf(peer: PeerId): number {
    return totalOf(this.scorePartsOf(peer));
  }

  scorePartsOf(peer: PeerId): ScoreParts {
    return this.peerSet.scoreOf(peer, this.parts.slotClock.clock.now());
  }

  /** It always ends. A stalled or malformed answer counts against the peer; judging the values is up to the caller. */
  async request<Name extends ProtocolName>(peer: PeerId, name: Name, request: RequestOf<Name>): Promise<Answer<Name>> {
    const answer = await this.requester.request(peer, name, request);
    const outcome = "failure" in answer ? answer.failure : "answered";
    this.requests.inc({ protocol: name, outcome });
    if ("failure" in answer && outcome === "timeout" && !answer.wasPaced)
      this.reportFault(peer, "response_timeout", "minor");
    if (outcome === "invalid_response") this.reportFault(peer, "response_malformed", "major");
    return answer;
  }

  /** Gives the number of peers that were sent the message, which is 0 for one that gossip has already carried. */
  publish<Name extends TopicName>(name: Name, message: TopicMessages[Name]): Promise<number> {
    return this.gossip.publish(name, message);
  }

  /** Advertises this many groups. We join the subnets of `sampledColumns`, and keep peers that have them. */
  setCustody(groupCount: number, sampledColumns: readonly number[]): void {
    const hasChanged = groupCount !== this.groupCount;
    this.groupCount = groupCount;
    // More groups may come with a later earliest slot, which peers would otherwise learn minutes after the count.
    if (hasChanged) for (const { peer } of this.peers()) this.refreshStatus(peer);
    this.gossip.setColumns(sampledColumns);
    if (hasChanged && this.isAdvertising) this.followSubnets();
  }

  /** The answer comes through `onPeerStatus`. */
  refreshStatus(peer: PeerId): void {
    this.manager.handle({ kind: "wantStatus", peer });
  }

  reportFault(peer: PeerId, rule: string, severity: Severity): void {
    this.manager.fault(peer, rule, severity);
  }

  /** The peer gave us valid blocks that we lacked. */
  reportUsefulBlocks(peer: PeerId, count: number): void {
    this.manager.handle({ kind: "usefulBlocks", peer, count });
  }

  close(): Promise<void> {
    this.closing ??= this.stop();
    return this.closing;
  }

  private creditingBlocks(validators: GossipValidators): GossipValidators {
    const validate = validators.beacon_block;
    if (validate === undefined) return validators;
    return {
      ...validators,
      beacon_block: async (block, peer) => {
        const verdict = await validate(block, peer);
        if (verdict.kind === "accept") this.reportUsefulBlocks(peer, 1);
        return verdict;
      },
    };
  }

  private followSubnets(): void {
    const { advertisedSubnets, neededSubnets, neededColumns } = this.gossip;
    this.isAdvertising = true;
    this.metadata.advertise({ ...advertisedSubnets, groupCount: this.groupCount });
    this.discovery.setMetadata(this.metadata.value);
    this.manager.handle({ kind: "needSubnets", subnets: { ...neededSubnets, columns: neededColumns } });
  }

  private mainCalls(): MainCalls {
    return {
      connected: (connection) => this.manager.handle({ kind: "connected", connection }),
      identified: ({ peer, agent }) => this.manager.handle({ kind: "identified", peer, agent }),
      disconnected: (peer) => this.manager.handle({ kind: "disconnected", peer }),
      fault: ({ peer, rule }) => this.reportFault(peer, rule, "minor"),
      strayError: (cause) => this.parts.logger.debug({ cause }, "An error escaped on the network thread"),
      ...this.gossip.calls,
      openResponse: (request) => this.responses.open(request),
      continueResponse: (stream) => this.responses.next(stream),
      closeResponse: (stream) => this.responses.close(stream),
    };
  }

  private startThread(key: PrivateKey): Promise<void> {
    const { agent, disableQuic, staticPeers = [], trustedPeers = [], allowList, denyList, deadlines } = this.options;
    return this.bridge.call("start", {
      secretKey: key.raw,
      agent,
      quic: !disableQuic,
      maxUpload: this.options.maxUpload,
      maxConnections: this.peerSet.limits.forSubnets + staticPeers.length + trustedPeers.length + SPARE_CONNECTIONS,
      lists: { allowList, denyList },
      protocols: wireProtocols(this.digests.spec, this.protocols),
      deadlines: deadlines ?? DEFAULT_DEADLINES,
      gossip: this.gossip.settings,
    });
  }

  private async listen(): Promise<{ listeners: Listener[]; addresses: string[] }> {
    const listeners: Listener[] = [];
    const addresses: string[] = [];
    for (const planned of this.planned) {
      const bound = await this.bridge.call("listen", planned).catch((error) => {
        throw listenFailure(planned, describeError(error));
      });
      listeners.push({ ...planned, port: bound.port });
      addresses.push(...bound.addresses);
    }
    return { listeners, addresses };
  }

  private fail(cause: string): void {
    this.bridge.close(`the network thread ended: ${cause}`);
    this.end(new Error(`The network thread ended: ${cause}`));
  }

  private end(error: Error): void {
    if (this.closing !== undefined || this.started === undefined) return;
    void this.close();
    this.parts.onFailure(error);
  }

  private async stop(): Promise<void> {
    this.gossip.close();
    // Real time, so that stopping ends whatever the node's clock does.
    const giveUp = setTimeout(() => this.bridge.close("the network is closed"), MAX_STOP_MS);
    await Promise.all([this.manager.close(), this.discovery.close()]);
    await this.bridge.call("stop", undefined).catch(() => {});
    clearTimeout(giveUp);
    this.bridge.close("the network is closed");
    this.requester.close();
    await this.responses.closeAll();
    await this.thread.terminate();
  }
}
