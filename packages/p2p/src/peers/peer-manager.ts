import { bytesEqual } from "@cresset/crypto";
import {
  BitArray,
  type Cancel,
  describeError,
  isForkFrom,
  type SlotClock,
  SYNC_COMMITTEE_SUBNET_COUNT,
} from "@cresset/spec";
import type { Logger } from "pino";
import type { ForkDigests } from "../fork-digests.ts";
import type { Metadata, PeerProtocol, Protocols, ResponseFormat, ResponseOf, StatusV2 } from "../reqresp/protocols.ts";
import type { Requester } from "../reqresp/requester.ts";
import type { Responders, ResponseChunk } from "../reqresp/response-streams.ts";
import type { PeerId, ToNetwork } from "../thread-calls.ts";
import {
  GOODBYE,
  type GoodbyeReason,
  type PeerAction,
  type PeerEvent,
  type PeerSet,
  type PeerStatus,
  type Severity,
} from "./peer-set.ts";

/** What the handshake needs from whoever has the chain, and what they hear of it. */
export interface PeerHandlers {
  status(): Omit<StatusV2, "forkDigest">;
  /** Whether a peer has finalized something that our chain can never contain. */
  conflictsWithFinality(status: PeerStatus): Promise<boolean>;
  /** A peer on our network has told us its status, for the first time or again. */
  onPeerStatus(peer: PeerId, status: PeerStatus): void;
  onPeerGone(peer: PeerId): void;
}

export interface PeerManagerParts {
  readonly peers: PeerSet;
  readonly network: ToNetwork;
  readonly requester: Requester;
  readonly protocols: Protocols;
  readonly digests: ForkDigests;
  readonly slotClock: SlotClock;
  readonly handlers: PeerHandlers;
  readonly logger: Logger;
}

const TICK_MS = 250;

/** Carries out what `PeerSet` decides, and speaks the protocols of the handshake. */
export class PeerManager {
  readonly metadata: Metadata;
  private cancelTick: Cancel | undefined;
  private isClosed = false;

  constructor(private readonly parts: PeerManagerParts) {
    const { config } = parts.digests.spec;
    this.metadata = {
      seqNumber: 0n,
      attnets: BitArray.fromBitLen(config.ATTESTATION_SUBNET_COUNT),
      syncnets: BitArray.fromBitLen(SYNC_COMMITTEE_SUBNET_COUNT),
      custodyGroupCount: BigInt(config.CUSTODY_REQUIREMENT),
    };
  }

  start(): void {
    const { clock } = this.parts.slotClock;
    this.cancelTick = clock.at(clock.now() + TICK_MS, () => this.start());
    this.handle({ kind: "tick" });
  }

  handle(event: PeerEvent): void {
    if (this.isClosed) return;
    for (const action of this.parts.peers.handle(event, this.parts.slotClock.clock.now())) {
      this.perform(action).catch((error) =>
        this.parts.logger.warn({ err: error }, `Peer upkeep failed: ${action.kind}`),
      );
    }
  }

  fault(peer: PeerId, rule: string, severity: Severity): void {
    this.parts.logger.debug({ peer, rule, severity }, "A peer is at fault");
    this.handle({ kind: "fault", peer, severity });
  }

  get responders(): Responders<PeerProtocol> {
    const { protocols, network, logger } = this.parts;
    const one = <Name extends PeerProtocol>(name: Name, value: ResponseOf<Name>): ResponseChunk[] => {
      const response: ResponseFormat<ResponseOf<Name>> = protocols[name].response;
      return "serialize" in response ? [{ bytes: response.serialize(value) }] : [];
    };
    const answerStatus = (status: PeerStatus, peer: PeerId): StatusV2 => {
      this.receiveStatus(peer, status).catch((error) => logger.warn({ err: error }, "Could not check a peer's status"));
      return this.localStatus();
    };
    return {
      statusV1: (status, peer) => one("statusV1", answerStatus(status, peer)),
      statusV2: (status, peer) => one("statusV2", answerStatus(status, peer)),
      ping: () => one("ping", this.metadata.seqNumber),
      metadataV1: () => one("metadataV1", this.metadata),
      metadataV2: () => one("metadataV2", this.metadata),
      metadataV3: () => one("metadataV3", this.metadata),
      *goodbye(reason, peer) {
        logger.debug({ peer, reason: reason.toString() }, "A peer said goodbye");
        try {
          yield* one("goodbye", reason);
        } finally {
          network.notify("hangUp", { peer });
        }
      },
    };
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.cancelTick?.();
    await Promise.all(this.parts.peers.list().map(({ peer }) => this.drop(peer, "shutdown")));
  }

  private async perform(action: PeerAction): Promise<void> {
    const { requester, handlers, logger } = this.parts;
    switch (action.kind) {
      case "dial":
        return this.dial(action.address, action.failures);
      case "askStatus":
        return this.askStatus(action.peer);
      case "ping": {
        const answer = await requester.request(action.peer, "ping", this.metadata.seqNumber);
        // Two missed pings in a row end a connection that has died silently.
        if ("failure" in answer && answer.failure === "timeout") this.fault(action.peer, "ping_unanswered", "major");
        return;
      }
      case "drop":
        logger.debug({ peer: action.peer, reason: action.reason }, "Dropping a peer");
        return this.drop(action.peer, action.reason);
      case "usable":
        return handlers.onPeerStatus(action.peer, action.status);
      case "gone":
        return handlers.onPeerGone(action.peer);
    }
  }

  private async dial(address: string, failures: number): Promise<void> {
    const peer = await this.parts.network.call("dial", address).catch((error) => {
      const level = failures <= 1 && !this.isClosed ? "warn" : "debug";
      this.parts.logger[level](
        { address, cause: describeError(error) },
        "Cannot reach a static peer; will keep trying",
      );
      return undefined;
    });
    this.handle({ kind: "dialled", address, peer });
  }

  private async drop(peer: PeerId, reason: GoodbyeReason): Promise<void> {
    const { network, protocols } = this.parts;
    const goodbye = { protocol: protocols.goodbye.id, body: protocols.goodbye.request?.serialize(GOODBYE[reason]) };
    await network.call("hangUp", { peer, lastRequest: goodbye }).catch(() => {});
  }

  private localStatus(): StatusV2 {
    const { digests, slotClock, handlers } = this.parts;
    return { ...handlers.status(), forkDigest: digests.atSlot(slotClock.currentSlot).digest };
  }

  private async askStatus(peer: PeerId): Promise<void> {
    const { requester, digests, slotClock } = this.parts;
    const isFromFulu = isForkFrom(digests.atSlot(slotClock.currentSlot).fork, "fulu");
    for (const name of isFromFulu ? (["statusV2", "statusV1"] as const) : (["statusV1", "statusV2"] as const)) {
      const answer = await requester.request(peer, name, this.localStatus());
      if ("values" in answer) return this.receiveStatus(peer, answer.values[0]);
      if (answer.failure === "disconnected") return;
      if (answer.failure !== "unsupported") break;
    }
    this.fault(peer, "status_unanswered", "minor");
  }

  private async receiveStatus(peer: PeerId, status: PeerStatus): Promise<void> {
    const problem = await this.problemWith(status);
    if (problem === undefined) return this.handle({ kind: "status", peer, status });
    const info = this.parts.peers.list().find((each) => each.peer === peer);
    // The operator chose the peers that we dial, and should hear why one is of no use.
    const level = info?.direction === "outbound" ? "warn" : "debug";
    this.parts.logger[level]({ peer, address: info?.address }, `Leaving a peer: ${problem}`);
    this.handle({ kind: "irrelevant", peer });
  }

  private async problemWith(status: PeerStatus): Promise<string | undefined> {
    const { digests, slotClock, handlers } = this.parts;
    // A slot of leeway, since two clocks never cross a fork at the same instant.
    const latestSlot = slotClock.currentSlot + 1;
    if (![latestSlot - 2, latestSlot].some((slot) => bytesEqual(digests.atSlot(slot).digest, status.forkDigest))) {
      return "it is on another network or fork";
    }
    if (status.headSlot > latestSlot || status.finalizedEpoch > digests.spec.epochAt(latestSlot)) {
      return "its chain lies in the future, so its clock or ours is wrong";
    }
    return (await handlers.conflictsWithFinality(status)) ? "it has finalized another chain" : undefined;
  }
}
