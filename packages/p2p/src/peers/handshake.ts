// Status, metadata, ping and goodbye, asked and answered. What they reveal goes to `PeerSet` as events.
import { bytesEqual } from "@cresset/crypto";
import { isForkFrom, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import type { ForkDigests } from "../fork-digests.ts";
import type { RequestOf, ResponseOf, StatusV2 } from "../reqresp/messages.ts";
import type { PeerProtocol, Protocols, ResponseFormat } from "../reqresp/protocols.ts";
import type { Requester } from "../reqresp/requester.ts";
import type { Responders, ResponseChunk } from "../reqresp/response-streams.ts";
import type { PeerId } from "../thread-calls.ts";
import type { LocalMetadata } from "./local-metadata.ts";
import type { PeerColumns } from "./peer-columns.ts";
import { goodbyeReasonOf, type PeerMetadata, type PeerStatus, type SessionEvent, type Severity } from "./peer-types.ts";

/** What the handshake needs from whoever has the chain, and what they hear of it. */
export interface PeerHandlers {
  status(): Omit<StatusV2, "forkDigest">;
  /** Whether a peer has finalized something that our chain can never contain. */
  conflictsWithFinality(status: PeerStatus): Promise<boolean>;
  /** A peer on our network has told us its status, for the first time or again. */
  onPeerStatus(peer: PeerId, status: PeerStatus): void;
  /** Its metadata has told us which columns it keeps. That follows its first status, and may come again. */
  onPeerColumns?(peer: PeerId, columns: readonly number[]): void;
  /** A peer's head is of a slot that our clock has not reached, so we leave it. */
  onHeadFromFuture?(peer: PeerId, slot: number): void;
  onPeerGone(peer: PeerId): void;
}

export interface HandshakeParts {
  readonly requester: Requester;
  readonly protocols: Protocols;
  readonly digests: ForkDigests;
  readonly slotClock: SlotClock;
  readonly handlers: PeerHandlers;
  readonly metadata: LocalMetadata;
  readonly columns: PeerColumns;
  readonly logger: Logger;
}

export interface HandshakeListener {
  handle(event: SessionEvent): void;
  fault(peer: PeerId, rule: string, severity: Severity): void;
  leaveIrrelevant(peer: PeerId, problem: string): void;
}

/** A peer that lacks a protocol, or refuses a request, is never at fault here. Only a malformed answer is. */
export class Handshake {
  constructor(
    private readonly parts: HandshakeParts,
    private readonly listener: HandshakeListener,
  ) {}

  get responders(): Responders<PeerProtocol> {
    const { protocols, metadata, logger } = this.parts;
    const { listener } = this;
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
      ping(seqNumber, peer) {
        listener.handle({ kind: "pinged", peer, seqNumber });
        return one("ping", metadata.value.seqNumber);
      },
      metadataV1: () => one("metadataV1", metadata.value),
      metadataV2: () => one("metadataV2", metadata.value),
      metadataV3: () => one("metadataV3", metadata.value),
      *goodbye(code, peer) {
        const reason = goodbyeReasonOf(code);
        logger.debug({ peer, reason: code.toString(), meaning: reason }, "A peer said goodbye");
        try {
          yield* one("goodbye", code);
        } finally {
          listener.handle({ kind: "goodbye", peer, reason });
        }
      },
    };
  }

  async askStatus(peer: PeerId): Promise<void> {
    const versions = this.isFromFulu ? (["statusV2", "statusV1"] as const) : (["statusV1", "statusV2"] as const);
    const status = await this.ask(peer, versions, this.localStatus());
    if (status !== undefined) await this.receiveStatus(peer, status);
  }

  async askMetadata(peer: PeerId): Promise<void> {
    // A peer's custody must be known when Fulu begins, and the fork does not raise its metadata's number.
    const versions = Number.isFinite(this.parts.digests.spec.forks.fulu.epoch)
      ? (["metadataV3", "metadataV2", "metadataV1"] as const)
      : (["metadataV2", "metadataV3", "metadataV1"] as const);
    const metadata: PeerMetadata | undefined = await this.ask(peer, versions, undefined);
    if (metadata === undefined) return;
    const columns = this.parts.columns.of(peer, metadata.custodyGroupCount);
    this.listener.handle({ kind: "metadata", peer, metadata, columns });
  }

  async ping(peer: PeerId): Promise<void> {
    const answer = await this.parts.requester.request(peer, "ping", this.parts.metadata.value.seqNumber);
    if ("values" in answer) this.listener.handle({ kind: "pinged", peer, seqNumber: answer.values[0] });
    else if (answer.failure === "timeout") this.listener.handle({ kind: "pingMissed", peer });
    else if (answer.failure === "invalid_response") this.listener.fault(peer, "response_malformed", "major");
  }

  private get isFromFulu(): boolean {
    return isForkFrom(this.parts.digests.atSlot(this.parts.slotClock.currentSlot).fork, "fulu");
  }

  /** Uses the first of `versions` that the peer speaks. */
  private async ask<Name extends PeerProtocol>(
    peer: PeerId,
    versions: readonly Name[],
    request: RequestOf<Name>,
  ): Promise<ResponseOf<Name> | undefined> {
    for (const name of versions) {
      const answer = await this.parts.requester.request(peer, name, request);
      if ("values" in answer) return answer.values[0];
      if (answer.failure === "unsupported") continue;
      this.parts.logger.debug({ peer, protocol: name, ...answer }, "A peer did not answer");
      if (answer.failure === "invalid_response") this.listener.fault(peer, "response_malformed", "major");
      break;
    }
    return undefined;
  }

  private localStatus(): StatusV2 {
    const { digests, slotClock, handlers } = this.parts;
    return { ...handlers.status(), forkDigest: digests.atSlot(slotClock.currentSlot).digest };
  }

  private async receiveStatus(peer: PeerId, status: PeerStatus): Promise<void> {
    const problem = await this.problemWith(peer, status);
    if (problem === undefined) this.listener.handle({ kind: "status", peer, status });
    else this.listener.leaveIrrelevant(peer, problem);
  }

  private async problemWith(peer: PeerId, status: PeerStatus): Promise<string | undefined> {
    const { digests, slotClock, handlers } = this.parts;
    // A slot of leeway, since two clocks never cross a fork at the same instant. Before genesis, all are at slot 0.
    const latestSlot = Math.max(0, slotClock.currentSlot + 1);
    if (![latestSlot - 2, latestSlot].some((slot) => bytesEqual(digests.atSlot(slot).digest, status.forkDigest))) {
      return "it is on another network or fork";
    }
    if (status.headSlot > latestSlot || status.finalizedEpoch > digests.spec.epochAt(latestSlot)) {
      if (status.headSlot > latestSlot) handlers.onHeadFromFuture?.(peer, Number(status.headSlot));
      return "its chain lies in the future, so its clock or ours is wrong";
    }
    return (await handlers.conflictsWithFinality(status)) ? "it has finalized another chain" : undefined;
  }
}
