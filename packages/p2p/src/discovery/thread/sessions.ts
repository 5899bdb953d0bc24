import { createKeypair, type ITransportService, SessionService } from "@chainsafe/discv5";
import { createHeader, createWhoAreYouPacket, encodeChallengeData, PacketType } from "@chainsafe/discv5/packet";
import type { ENR, SignableENR } from "@chainsafe/enr";

export type NodeAddress = Parameters<SessionService["sendResponse"]>[0];

export const REQUEST_TIMEOUT_MS = 1500;
const MAX_SESSIONS = 2000;

/** Where the parts of a challenge lie in its data. */
const IV_END = 16;
const NONCE = [25, 37] as const;
const AUTHDATA_START = 39;
const ID_NONCE_BYTES = 16;

/** The library's private tables, by `keyOf`. Its version is pinned, and the tests fail if these change. */
interface Tables {
  activeChallenges: Map<string, { data: Uint8Array; remoteEnr: ENR | undefined }>;
  activeRequests: Map<string, unknown>;
  sessions: Map<string, unknown>;
}

function keyOf({ nodeId, socketAddr }: NodeAddress): string {
  return `${nodeId}:${Buffer.from(socketAddr.bytes).toString("hex")}`;
}

/** The library's handshakes and encryption, with its faults mended. */
export class Sessions extends SessionService {
  constructor(record: SignableENR, transport: ITransportService) {
    const config = {
      requestTimeout: REQUEST_TIMEOUT_MS,
      requestRetries: 1,
      sessionTimeout: 86_400_000,
      sessionEstablishTimeout: 15_000,
      sessionCacheCapacity: MAX_SESSIONS,
      // A node whose record has a wrong address learns the right one from our answers.
      allowUnverifiedSessions: true,
    };
    super(config, record, createKeypair({ type: "secp256k1", privateKey: record.privateKey }), transport);
    // Allowing those also lifts the check that the record is the sender's. Throwing here fails the handshake.
    this.on("established", (node, theirs) => {
      if (theirs.nodeId !== node.nodeId) throw new Error("the record is another node's");
    });
  }

  /**
   * An open challenge is sent again as it was, since its answer may be on the way. The library makes a new one, and
   * also writes the sequence number at the wrong end of its field, so that nodes keep their newer records back.
   */
  override sendChallenge(node: NodeAddress, nonce: Uint8Array, known: ENR | null): void {
    const challenges = this.table("activeChallenges");
    let data = challenges.get(keyOf(node))?.data;
    if (data === undefined) {
      const { maskingIv, header } = createWhoAreYouPacket(nonce, 0n);
      const { buffer, byteOffset } = header.authdata;
      new DataView(buffer, byteOffset).setBigUint64(ID_NONCE_BYTES, known?.seq ?? 0n);
      data = encodeChallengeData(maskingIv, header);
      challenges.set(keyOf(node), { data, remoteEnr: known ?? undefined });
    }
    const header = createHeader(PacketType.WhoAreYou, data.subarray(AUTHDATA_START), data.subarray(...NONCE));
    const packet = { maskingIv: data.subarray(0, IV_END), header, message: new Uint8Array() };
    this.transport.send(node.socketAddr, node.nodeId, packet).catch(() => {});
  }

  /** The library would queue further requests without limit, for as long as the node drags its answer out. */
  isAsking(node: NodeAddress): boolean {
    return this.table("activeRequests").has(keyOf(node));
  }

  /** Most nodes take a stranger's record only from a handshake. */
  forgetSessions(): void {
    this.table("sessions").clear();
  }

  private table<Name extends keyof Tables>(name: Name): Tables[Name] {
    return Reflect.get(this, name);
  }
}
