import { BlockList, isIP, isIPv4, SocketAddress } from "node:net";
import { P2pSetupError } from "../listeners.ts";

export interface AddressListOptions {
  /** `--p2p-allowlist`: ranges in CIDR form, or single addresses. If there are any, all others are refused. */
  readonly allowList?: readonly string[];
  /** `--p2p-denylist`: refused even if they are allowed. */
  readonly denyList?: readonly string[];
}

export type Family = 4 | 6;

export function familyOf(host: string): Family {
  return isIPv4(host) ? 4 : 6;
}

class Ranges {
  /** Kept apart, since in one list ::/0 would cover IPv4 too. */
  private readonly lists = { 4: new BlockList(), 6: new BlockList() };

  constructor(ranges: readonly string[], flag = "") {
    for (const range of ranges) {
      const [, host = "", prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(range.trim()) ?? [];
      const bits = isIPv4(host) ? 32 : 128;
      if (isIP(host) === 0 || Number(prefix ?? bits) > bits) {
        throw new P2pSetupError(`${flag}: ${JSON.stringify(range)} is not an address or a range such as 10.0.0.0/8`);
      }
      this.lists[familyOf(host)].addSubnet(host, Number(prefix ?? bits), `ipv${familyOf(host)}`);
    }
  }

  has(host: string): boolean {
    const plain = canonicalHost(host).replace(/^::ffff:(?=.*\.)/, "");
    return this.lists[familyOf(plain)].check(plain, `ipv${familyOf(plain)}`);
  }
}

/** The operator's allow and deny lists. An IPv4 address matches in its IPv6 form too. */
export class AddressFilter {
  private readonly allowed: Ranges | undefined;
  private readonly denied: Ranges;

  /** Throws `P2pSetupError` for a bad range. */
  constructor({ allowList = [], denyList = [] }: AddressListOptions) {
    this.allowed = allowList.length > 0 ? new Ranges(allowList, "--p2p-allowlist") : undefined;
    this.denied = new Ranges(denyList, "--p2p-denylist");
  }

  allows(host: string): boolean {
    return isIP(host) !== 0 && !this.denied.has(host) && (this.allowed?.has(host) ?? true);
  }
}

const LOOPBACK = new Ranges(["127.0.0.0/8", "::1"]);
const PRIVATE = new Ranges([
  ...["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7", "fec0::/10"],
  // Set aside for protocols, documents and benchmarks.
  ...["192.0.0.0/24", "192.0.2.0/24", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32"],
]);
/** Unspecified, link-local (where clouds keep their metadata services), multicast and reserved. */
const NO_PEER = new Ranges(["0.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/96", "fe80::/10", "ff00::/8"]);

export type Reach = "public" | "private" | "loopback" | "none";

export function reachOf(host: string): Reach {
  if (isIP(host) === 0 || /^::ffff:/i.test(host)) return "none";
  if (LOOPBACK.has(host)) return "loopback";
  if (NO_PEER.has(host)) return "none";
  return PRIVATE.has(host) ? "private" : "public";
}

/** IPv6 has many spellings of one address. */
export function canonicalHost(host: string): string {
  return isIPv4(host) ? host : new SocketAddress({ address: host, family: "ipv6" }).address;
}

function leadingGroups(host: string, count: number): string {
  const [head, tail] = host.split("::").map((half) => (half === "" ? [] : half.split(":")));
  const zeros = tail === undefined ? [] : Array<string>(8 - head.length - tail.length).fill("0");
  return [...head, ...zeros, ...(tail ?? [])].slice(0, count).join(":");
}

/** What one machine can send from: an IPv4 address, or a /64. */
export function senderOf(host: string): string {
  return isIPv4(host) ? host : leadingGroups(host, 4);
}

/** What one party easily has: a /24 or a /48. On a private network, each address stands for itself. */
export function ownerOf(host: string): string {
  if (reachOf(host) !== "public") return host;
  return isIPv4(host) ? host.slice(0, host.lastIndexOf(".")) : leadingGroups(host, 3);
}
