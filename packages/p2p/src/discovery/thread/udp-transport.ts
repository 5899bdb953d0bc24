// The library's transport cannot say which port it got, hangs on one that is in use, and lets a failed send throw.
import { createSocket, type RemoteInfo, type Socket } from "node:dgram";
import { EventEmitter, once } from "node:events";
import { type IPMode, type ITransportService, multiaddrToObject } from "@chainsafe/discv5";
import { decodePacket, encodePacket, type IPacket } from "@chainsafe/discv5/packet";
import { type Multiaddr, multiaddr } from "@multiformats/multiaddr";
import { type Family, familyOf, reachOf } from "../address-filter.ts";
import type { DropReason } from "../calls.ts";
import { type Endpoint, multiaddrOf } from "../read-record.ts";
import type { PacketFilter } from "./packet-filter.ts";

const MAX_UNSENT_PACKETS = 1024;

function noDrops(): Record<DropReason, number> {
  return { denied: 0, rate: 0, busy: 0, malformed: 0 };
}

export class UdpTransport extends EventEmitter implements ITransportService {
  readonly bindAddrs: Multiaddr[] = [];
  /** Only the library's check of a sender's record reads this, and we make that check ourselves. */
  readonly ipMode: IPMode = { ip4: true, ip6: true };
  private readonly sockets = new Map<Family, { socket: Socket; isLoopback: boolean }>();
  private receiver: { nodeId: string; filter: PacketFilter } | undefined;
  private dropped = noDrops();

  async listen({ host, port }: Endpoint): Promise<number> {
    const family = familyOf(host);
    const socket = createSocket({ type: `udp${family}`, ipv6Only: family === 6 });
    socket.bind(port, host);
    await once(socket, "listening");
    // Some systems report here that an earlier packet was not delivered.
    socket.on("error", () => {});
    socket.on("message", (bytes, sender) => this.receive(bytes, sender));
    this.sockets.set(family, { socket, isLoopback: reachOf(host) === "loopback" });
    return socket.address().port;
  }

  receiveAs(nodeId: string, filter: PacketFilter): void {
    this.receiver = { nodeId, filter };
  }

  canReach(host: string): boolean {
    const bound = this.sockets.get(familyOf(host));
    return bound !== undefined && (!bound.isLoopback || reachOf(host) === "loopback");
  }

  takeDropCounts(): Record<DropReason, number> {
    const { dropped } = this;
    this.dropped = noDrops();
    return dropped;
  }

  async send(to: Multiaddr, nodeId: string, packet: IPacket): Promise<void> {
    const { host, port } = multiaddrToObject(to);
    const socket = this.sockets.get(familyOf(host))?.socket;
    if (socket === undefined || socket.getSendQueueCount() >= MAX_UNSENT_PACKETS) return;
    socket.send(encodePacket(nodeId, packet), port, host, () => {});
  }

  /** The sockets are opened by `listen`, and end with the thread. */
  async start(): Promise<void> {}

  async stop(): Promise<void> {}

  getContactableAddr(): undefined {
    return undefined;
  }

  private receive(bytes: Uint8Array, { address: host, port }: RemoteInfo): void {
    const { receiver } = this;
    if (receiver === undefined) return;
    try {
      const refusal = receiver.filter.admit(host, () => {
        const packet = decodePacket(receiver.nodeId, bytes);
        this.emit("packet", multiaddr(multiaddrOf({ host, port }, "udp")), packet);
      });
      if (refusal !== undefined) this.dropped[refusal]++;
    } catch {
      this.dropped.malformed++;
    }
  }
}
