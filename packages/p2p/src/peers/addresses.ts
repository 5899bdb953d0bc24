// What multiaddrs say about who is behind them.
import { type AddressFilter, canonicalHost, reachOf, senderOf } from "../discovery/address-filter.ts";

/** The IP address of a multiaddr. An IPv4 address in IPv6 form is given as IPv4, so that no rule is dodged by it. */
export function ipOf(multiaddr: string): string | undefined {
  const ip = /\/ip[46]\/([^/%]+)/.exec(multiaddr)?.[1];
  return ip && canonicalHost(ip).replace(/^::ffff:(?=\d+\.)/, "");
}

/** What caps and bans count as one party: an IPv4 address or an IPv6 /64. Loopback is in no group. */
export function addressGroup(multiaddr: string): string | undefined {
  const ip = ipOf(multiaddr);
  return ip === undefined || reachOf(ip) === "loopback" ? undefined : senderOf(ip);
}

export function permits(filter: AddressFilter, multiaddr: string): boolean {
  return filter.allows(ipOf(multiaddr) ?? "");
}

/** A multiaddr without its peer id. */
export function location(multiaddr: string): string {
  return multiaddr.replace(/\/p2p\/[^/]+$/, "");
}
