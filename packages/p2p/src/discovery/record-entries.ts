// What our record says.
import { isIP } from "node:net";
import { concatBytes, fromHex, uint64Bytes } from "@cresset/crypto";
import { computeForkDigest, FAR_FUTURE_EPOCH, type Spec, widen } from "@cresset/spec";
import { registry } from "@multiformats/multiaddr";
import type { ForkDigests } from "../fork-digests.ts";
import type { Metadata } from "../reqresp/messages.ts";
import { familyOf, reachOf } from "./address-filter.ts";
import type { ObservedAddress } from "./calls.ts";
import type { AdvertiseOptions } from "./options.ts";
import type { Entries } from "./own-record.ts";
import type { Endpoint } from "./read-record.ts";

export interface BoundPort extends Endpoint {
  readonly transport: "tcp" | "quic" | "udp";
}

/** Where an address may come from besides --enr-address and --listen-address, best first. */
export interface AddressSources {
  readonly resolved: readonly string[];
  readonly observed: readonly ObservedAddress[];
  readonly gateway: string | undefined;
}

/** Big-endian, with no leading zero. */
function integerBytes(value: number | bigint): Uint8Array {
  const digits = value.toString(16).padStart(16, "0");
  return fromHex(digits.replace(/^(00)+/, ""));
}

function forkId(digest: Uint8Array, nextVersion: Uint8Array, nextEpoch: number): Uint8Array {
  return concatBytes([digest, nextVersion, uint64Bytes(widen(nextEpoch))]);
}

export function forkEntries(digests: ForkDigests, epoch: number): Entries {
  const { spec } = digests;
  const current = digests.atEpoch(epoch);
  const next = digests.after(epoch);
  const eth2 = forkId(current.digest, spec.forks[(next ?? current).fork].version, next?.epoch ?? FAR_FUTURE_EPOCH);
  return spec.config.FULU_FORK_EPOCH === FAR_FUTURE_EPOCH ? { eth2 } : { eth2, nfd: next?.digest ?? new Uint8Array(4) };
}

/** What the specification gives a boot node that does not know its chain's genesis. */
export function entriesBeforeGenesis(spec: Spec): Entries {
  return { eth2: forkId(computeForkDigest(spec, new Uint8Array(32), 0), spec.forks.phase0.version, FAR_FUTURE_EPOCH) };
}

export function metadataEntries(spec: Spec, { attnets, syncnets, custodyGroupCount }: Metadata): Entries {
  const subnets = { attnets: attnets.uint8Array.slice(), syncnets: syncnets.uint8Array.slice() };
  if (spec.config.FULU_FORK_EPOCH === FAR_FUTURE_EPOCH) return subnets;
  return { ...subnets, cgc: integerBytes(custodyGroupCount) };
}

export function statedPort(options: AdvertiseOptions, transport: BoundPort["transport"]): number | undefined {
  return { tcp: options.enrTcpPort, udp: options.enrUdpPort, quic: options.enrQuicPort }[transport] || undefined;
}

export function addressEntries(ports: readonly BoundPort[], options: AdvertiseOptions, from: AddressSources): Entries {
  const stated = [...(options.enrAddresses ?? []).filter(isIP), ...from.resolved];
  const learnt = [...from.observed.map(({ host }) => host), ...(from.gateway === undefined ? [] : [from.gateway])];
  const listening = ports.map(({ host }) => host).filter((host) => reachOf(host) !== "none");
  const hosts = [...stated, ...(options.disableEnrAutoUpdate ? [] : learnt), ...listening];
  const statedFamily = ports.some(({ host }) => familyOf(host) === 4) ? 4 : 6;

  const entries: Entries = {};
  for (const family of [4, 6] as const) {
    const suffix = family === 6 ? "6" : "";
    const host = hosts.find((each) => familyOf(each) === family);
    const hostBytes = host && registry.getProtocol(`ip${family}`).valueToBytes?.(host);
    if (hostBytes) entries[`ip${suffix}`] = hostBytes;
    const isLearnt = host !== undefined && !stated.includes(host) && !options.disableEnrAutoUpdate;
    const observedPort = isLearnt ? from.observed.find((each) => each.host === host)?.port : undefined;
    for (const { transport, port } of ports.filter((each) => familyOf(each.host) === family)) {
      const given = family === statedFamily ? statedPort(options, transport) : undefined;
      entries[transport + suffix] = integerBytes(given || (transport === "udp" && observedPort) || port);
    }
  }
  return entries;
}
