// IP addresses: which ones we talk to, and which ones count as one party.
import { BlockList, isIP, isIPv4, isIPv6 } from "node:net";
import { P2pSetupError } from "../listeners.ts";

/** The eight 16-bit words of an IPv6 address. */
function wordsOf(ip: string): number[] {
  const [head, tail = []] = new URL(`http://[${ip}]`).hostname
    .slice(1, -1)
    .split("::")
    .map((half) => (half === "" ? [] : half.split(":").map((word) => Number.parseInt(word, 16))));
  return [...head, ...Array<number>(8 - head.length - tail.length).fill(0), ...tail];
}

/** The IP address of a multiaddr. An IPv4 address in IPv6 form is given as IPv4, so that no rule is dodged by it. */
export function ipOf(multiaddr: string): string | undefined {
  const ip = /\/ip[46]\/([^/%]+)/.exec(multiaddr)?.[1];
  if (ip === undefined || !isIPv6(ip)) return ip;
  const words = wordsOf(ip);
  if (words.slice(0, 6).join() !== "0,0,0,0,0,65535") return ip;
  return [words[6] >> 8, words[6] & 0xff, words[7] >> 8, words[7] & 0xff].join(".");
}

/** What caps and bans count as one party: an IPv4 address or an IPv6 /64. Loopback is in no group. */
export function addressGroup(multiaddr: string): string | undefined {
  const ip = ipOf(multiaddr);
  if (ip === undefined) return undefined;
  if (isIPv4(ip)) return ip.startsWith("127.") ? undefined : ip;
  const words = wordsOf(ip).map((word) => word.toString(16));
  return words.join("") === "00000001" ? undefined : `${words.slice(0, 4).join(":")}::/64`;
}

/** Ranges such as 10.0.0.0/8 or fd00::/8. A bare address is a range of one. */
export interface AddressLists {
  /** If there are any, we dial and accept only addresses within them. */
  readonly allowList?: readonly string[];
  /** Never dialled or accepted, even if allowed. */
  readonly denyList?: readonly string[];
}

export class AddressFilter {
  private readonly allowed: Ranges | undefined;
  private readonly denied: Ranges;

  /** Throws `P2pSetupError` for a bad range. */
  constructor({ allowList = [], denyList = [] }: AddressLists) {
    this.allowed = allowList.length === 0 ? undefined : parseRanges("allow list", allowList);
    this.denied = parseRanges("deny list", denyList);
  }

  permits(multiaddr: string): boolean {
    const ip = ipOf(multiaddr);
    if (ip === undefined) return false;
    const family = isIPv4(ip) ? "ipv4" : "ipv6";
    return !this.denied[family].check(ip, family) && (this.allowed?.[family].check(ip, family) ?? true);
  }
}

/** Kept apart, since in one list ::/0 would cover IPv4 too. */
type Ranges = Record<"ipv4" | "ipv6", BlockList>;

function parseRanges(listName: string, texts: readonly string[]): Ranges {
  const ranges = { ipv4: new BlockList(), ipv6: new BlockList() };
  for (const text of texts) {
    const [, ip = "", prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
    const [family, bits] = isIPv4(ip) ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
    if (isIP(ip) === 0 || Number(prefix ?? bits) > bits) {
      throw new P2pSetupError(`The ${listName}: ${JSON.stringify(text)} is not a range like 10.0.0.0/8 or fd00::/8`);
    }
    ranges[family].addSubnet(ip, Number(prefix ?? bits), family);
  }
  return ranges;
}
