import { lookup } from "node:dns/promises";
import type { ConnectionGater, MultiaddrConnection } from "@libp2p/interface";
import { AddressFilter, type AddressListOptions } from "../discovery/address-filter.ts";
import { addressGroup, location, permits } from "../peers/addresses.ts";
import type { PeerId, Refusals } from "../thread-calls.ts";

/** So that one address cannot take all the places for handshakes by connecting and falling silent. */
const MAX_HANDSHAKES_PER_ADDRESS = 4;
const DNS_FAMILIES: Readonly<Record<string, 0 | 4 | 6>> = { dns: 0, dns4: 4, dns6: 6 };

/** Decides which connections libp2p may make and accept. */
export class Gate {
  private readonly filter: AddressFilter;
  private readonly dialling = new Set<{ readonly location: string }>();
  /** The address group of each peer that has yet to prove its identity. */
  private readonly handshakes = new Map<MultiaddrConnection, string>();
  private refused = { peers: new Set<PeerId>(), groups: new Set<string | undefined>(), exempt: new Set<PeerId>() };

  readonly gater: ConnectionGater = {
    // The library would also try whatever addresses a peer has named for itself.
    denyDialMultiaddr: (address) => ![...this.dialling].some((dial) => dial.location === location(`${address}`)),
    denyInboundConnection: (connection) => !this.admitHandshake(connection),
    denyInboundEncryptedConnection: (peer, connection) => {
      this.handshakes.delete(connection);
      const { peers, groups, exempt } = this.refused;
      return peers.has(`${peer}`) || (groups.has(addressGroup(`${connection.remoteAddr}`)) && !exempt.has(`${peer}`));
    },
  };

  constructor(lists: AddressListOptions) {
    this.filter = new AddressFilter(lists);
  }

  refuse({ peers, groups, exempt }: Refusals): void {
    this.refused = { peers: new Set(peers), groups: new Set(groups), exempt: new Set(exempt) };
  }

  /** Tries each permitted IP address that `address` stands for, until one connects. */
  async dial<Result>(address: string, connect: (address: string) => Promise<Result>): Promise<Result> {
    let failure: unknown = new Error("the allow and deny lists rule out this address");
    for (const each of await resolve(address)) {
      if (!permits(this.filter, each)) continue;
      const dial = { location: location(each) };
      this.dialling.add(dial);
      try {
        return await connect(each);
      } catch (error) {
        failure = error;
      } finally {
        this.dialling.delete(dial);
      }
    }
    throw failure;
  }

  private admitHandshake(connection: MultiaddrConnection): boolean {
    const address = connection.remoteAddr.toString();
    if (!permits(this.filter, address)) return false;
    const group = addressGroup(address);
    if (group === undefined) return true;
    for (const each of this.handshakes.keys()) if (each.status !== "open") this.handshakes.delete(each);
    const neighbours = [...this.handshakes.values()].filter((each) => each === group).length;
    if (neighbours < MAX_HANDSHAKES_PER_ADDRESS) this.handshakes.set(connection, group);
    return neighbours < MAX_HANDSHAKES_PER_ADDRESS;
  }
}

/** Left to the transport, a host name would slip past the lists. */
async function resolve(address: string): Promise<string[]> {
  const [, scheme, host, ...rest] = address.split("/");
  if (!(scheme in DNS_FAMILIES)) return [address];
  const found = await lookup(host, { all: true, family: DNS_FAMILIES[scheme] });
  return found.map((each) => [`/ip${each.family}`, each.address, ...rest].join("/"));
}
