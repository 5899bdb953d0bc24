import { isIP } from "node:net";
import { ENR } from "@chainsafe/enr";
import { describeError } from "@cresset/spec";
import type { Logger } from "pino";
import { checkOnePerFamily, checkPort, type ListenOptions, P2pSetupError } from "../listeners.ts";
import type { AddressListOptions } from "./address-filter.ts";
import { endpointsOf } from "./read-record.ts";

/** What the record says in place of the addresses and ports that we listen on or learn. */
export interface AdvertiseOptions {
  /** At most one IPv4 address, one IPv6 address and one host name, which serves the families that have no address. */
  readonly enrAddresses?: readonly string[];
  /** These three are for IPv4, unless we listen on IPv6 alone. */
  readonly enrTcpPort?: number;
  readonly enrUdpPort?: number;
  readonly enrQuicPort?: number;
  /** Take no address from other nodes or from the gateway. */
  readonly disableEnrAutoUpdate?: boolean;
}

/** Discovery listens on UDP, at the addresses and the port numbers of TCP. */
export interface DiscoveryOptions extends ListenOptions, AdvertiseOptions, AddressListOptions {
  /** Keeps our record, and so its sequence number. Without it, the number rises only as the clock does. */
  readonly recordFile?: string;
  /** `--boot-nodes`, which replaces `networkBootNodes` even when empty. A bad one is an error. */
  readonly bootNodes?: readonly string[];
  /** The network's own list. A bad one is a warning. */
  readonly networkBootNodes?: readonly string[];
  /** The record is still kept, but no socket is opened and no port is mapped. */
  readonly disableDiscovery?: boolean;
  /** Use private and loopback addresses that we learn from others. */
  readonly enablePrivateDiscovery?: boolean;
  /** Lift the limit on packets from one address. */
  readonly disablePacketFilter?: boolean;
  readonly disableUpnp?: boolean;
}

/** The last label begins with a letter, so that a mistyped IPv4 address is no name. */
const HOST_NAME = /^(?=.{1,253}$)([\w-]{1,63}\.)*[a-z][\w-]{0,62}\.?$/i;

export function checkAdvertiseOptions(options: AdvertiseOptions): void {
  const { enrAddresses = [] } = options;
  const names = enrAddresses.filter((text) => isIP(text) === 0 || text.includes("%"));
  const invalid = names.find((name) => !HOST_NAME.test(name));
  if (invalid !== undefined) {
    throw new P2pSetupError(`--enr-address: ${JSON.stringify(invalid)} is not an IP address or a host name`);
  }
  if (names.length > 1) throw new P2pSetupError("--enr-address: give at most one host name");
  checkOnePerFamily("--enr-address", enrAddresses.filter(isIP));
  checkPort("--enr-tcp-port", options.enrTcpPort ?? 0);
  checkPort("--enr-udp-port", options.enrUdpPort ?? 0);
  checkPort("--enr-quic-port", options.enrQuicPort ?? 0);
}

function readBootNode(text: string): string {
  const bare = text.replace(/^[\s"']+|[\s"'=]+$/g, "").replace(/^enr:/i, "enr:");
  if (!bare.startsWith("enr:")) throw new RangeError('it does not begin with "enr:"');
  if (endpointsOf(ENR.decodeTxt(bare), "udp").length === 0) throw new RangeError("it has no address with a UDP port");
  return bare;
}

export function readBootNodes({ bootNodes, networkBootNodes = [] }: DiscoveryOptions, logger: Logger): string[] {
  return [...new Set(bootNodes ?? networkBootNodes)].flatMap((text) => {
    try {
      return readBootNode(text);
    } catch (error) {
      const record = text.length > 40 ? `${text.slice(0, 40)}...` : text;
      const cause = describeError(error);
      if (bootNodes !== undefined) {
        throw new P2pSetupError(`--boot-nodes: ${JSON.stringify(record)} is not a usable node record: ${cause}`);
      }
      logger.warn({ record, cause }, "Leaving out one of the network's boot nodes");
      return [];
    }
  });
}
