// Others' records. A signature says nothing about the form of a value, so an odd one is taken as missing.
import { type ENR, getIPValue, getPortValue } from "@chainsafe/enr";
import { canonicalHost, familyOf } from "./address-filter.ts";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** A node on our chain that may be worth dialling. It may be offered again, and may be connected or banned already. */
export interface Candidate {
  readonly peerId: string;
  /** 64 hexadecimal digits. */
  readonly nodeId: string;
  /** Multiaddrs that end in the peer id, QUIC first. Only families and transports that we have, and may use. */
  readonly addresses: readonly string[];
  readonly attnets: readonly number[];
  readonly syncnets: readonly number[];
  readonly custodyGroupCount: number | undefined;
  readonly enr: string;
  readonly nextFork?: AnnouncedFork;
}

/** The next fork, or change of the blob limit, that a record names. */
export interface AnnouncedFork {
  readonly epoch: number;
  /** As `toHex` writes it. */
  readonly version: string;
}

const ATTESTATION_SUBNETS = 64;
const SYNC_SUBNETS = 4;

function bytesAt(record: ENR, key: string): Uint8Array | undefined {
  const value = record.kvs.get(key);
  // The library hands over an RLP list as it is.
  return value instanceof Uint8Array ? value : undefined;
}

function portOf(record: ENR, key: string): number | undefined {
  return bytesAt(record, key) && getPortValue(record.kvs, key);
}

export function endpointsOf(record: ENR, transport: "udp" | "tcp" | "quic"): Endpoint[] {
  const port = portOf(record, transport);
  // EIP-778: `tcp` and `udp` serve IPv6 too, unless it has ports of its own.
  const port6 = portOf(record, `${transport}6`) ?? (transport === "quic" ? undefined : port);
  const host = bytesAt(record, "ip")?.length === 4 && getIPValue(record.kvs, "ip", "ip4");
  const host6 = bytesAt(record, "ip6")?.length === 16 && getIPValue(record.kvs, "ip6", "ip6");
  return [
    ...(host && port ? [{ host, port }] : []),
    ...(host6 && port6 ? [{ host: canonicalHost(host6), port: port6 }] : []),
  ];
}

export function multiaddrOf({ host, port }: Endpoint, transport: "udp" | "tcp" | "quic"): string {
  return `/ip${familyOf(host)}/${host}/${transport === "quic" ? `udp/${port}/quic-v1` : `${transport}/${port}`}`;
}

/** As `toHex` writes it. */
export function forkDigestOf(record: ENR): string | undefined {
  const value = bytesAt(record, "eth2");
  return value && `0x${Buffer.from(value.subarray(0, 4)).toString("hex")}`;
}

function nextForkOf(record: ENR): AnnouncedFork | undefined {
  const value = Buffer.from(bytesAt(record, "eth2") ?? []);
  const epoch = value.length < 16 ? Number.NaN : Number(value.readBigUint64LE(8));
  return Number.isSafeInteger(epoch) ? { epoch, version: `0x${value.toString("hex", 4, 8)}` } : undefined;
}

/** Any length will do: Lodestar has written `syncnets` as 8 bytes. */
function subnetsOf(bits: Uint8Array | undefined, count: number): number[] {
  return [...Array(count).keys()].filter((subnet) => ((bits?.[subnet >> 3] ?? 0) >> (subnet & 7)) & 1);
}

export function candidateOf(
  record: ENR,
  transports: readonly ("quic" | "tcp")[],
  mayUse: (host: string) => boolean,
): Candidate | undefined {
  const addresses = transports.flatMap((transport) =>
    endpointsOf(record, transport)
      .filter(({ host }) => mayUse(host))
      .map((endpoint) => multiaddrOf(endpoint, transport)),
  );
  if (addresses.length === 0) return undefined;
  const peerId = record.peerId.toString();
  const groups = bytesAt(record, "cgc")?.reduce((count, byte) => count * 256 + byte, 0);
  return {
    peerId,
    nodeId: record.nodeId,
    addresses: addresses.map((address) => `${address}/p2p/${peerId}`),
    attnets: subnetsOf(bytesAt(record, "attnets"), ATTESTATION_SUBNETS),
    syncnets: subnetsOf(bytesAt(record, "syncnets"), SYNC_SUBNETS),
    custodyGroupCount: Number.isSafeInteger(groups) ? groups : undefined,
    enr: record.encodeTxt(),
    nextFork: nextForkOf(record),
  };
}
