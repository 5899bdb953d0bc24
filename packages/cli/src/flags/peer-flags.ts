import type { NodeOptions } from "@cresset/node";
import { inGroup, repeated, single, toggle, UsageError, type ValuesOf } from "./flag.ts";
import { bandwidth, integer, path, port, text } from "./parsers.ts";

export const PEER_FLAGS = {
  ...inGroup("Peers", {
    listenAddress: repeated("IP", text, "Where to listen for peers; twice for IPv4 and IPv6"),
    port: single("PORT", port, "TCP port for peers, and UDP port for discovery (default: 9000)"),
    port6: single("PORT", port, "The same for IPv6, when listening on both (default: --port)"),
    quicPort: single("PORT", port, "UDP port for QUIC (default: --port plus one)"),
    quicPort6: single("PORT", port, "The same for IPv6, when listening on both (default: --port6 plus one)"),
    disableQuic: toggle("Use TCP alone"),
    p2pPrivKey: single("FILE", path, "A node key of your own, as hex or 32 raw bytes"),
    targetPeers: single("COUNT", integer(0, 10_000), "How many peers to keep (default: 100)"),
    maxBandwidth: single("RATE", bandwidth, "Cap the upload to peers, such as 20Mbit. Our own duties always go out"),
    libp2pAddresses: repeated("MULTIADDR", text, "Peers to dial and stay connected to"),
    trustedPeers: repeated("PEER", text, "Peer ids, or multiaddrs that end in one, which are never banned or pruned"),
    p2pAllowlist: repeated("CIDR", text, "Talk only to peers in these ranges"),
    p2pDenylist: repeated("CIDR", text, "Never talk to peers in these ranges"),
    subscribeAllSubnets: toggle("Join and advertise every attestation and sync committee subnet"),
    supernode: toggle("Keep and serve every data column"),
    semiSupernode: toggle("Keep and serve half of the data columns, which is enough to give every blob"),
    disableBackfillRateLimiting: toggle("Backfill at full speed, and not only in a slot's quiet moments"),
  }),
  ...inGroup("Discovery", {
    bootNodes: repeated("ENR", text, "Records to begin discovery from, in place of the network's"),
    enrAddress: repeated("HOST", text, "The IP address or host name to advertise in the node's record"),
    enrTcpPort: single("PORT", port, "The TCP port to advertise"),
    enrUdpPort: single("PORT", port, "The discovery port to advertise"),
    enrQuicPort: single("PORT", port, "The QUIC port to advertise"),
    disableEnrAutoUpdate: toggle("Take no address for the record from other nodes or the gateway"),
    enablePrivateDiscovery: toggle("Use private and loopback addresses that discovery finds"),
    disableDiscovery: toggle("Look for no peers, and dial only static and trusted ones"),
    disablePacketFilter: toggle("Lift the limit on discovery packets from one address"),
    disableUpnp: toggle("Ask the gateway to map no ports"),
  }),
} as const;

function custodyOf({ supernode, semiSupernode }: ValuesOf<typeof PEER_FLAGS>): NodeOptions["peers"]["custody"] {
  if (supernode && semiSupernode) throw new UsageError("Give only one of --supernode and --semi-supernode");
  if (supernode) return "supernode";
  return semiSupernode ? "semi-supernode" : undefined;
}

export function peerOptionsOf(
  values: ValuesOf<typeof PEER_FLAGS> & { genesisBackfill?: boolean },
): NodeOptions["peers"] {
  return {
    listenAddresses: values.listenAddress,
    port: values.port,
    port6: values.port6,
    quicPort: values.quicPort,
    quicPort6: values.quicPort6,
    disableQuic: values.disableQuic,
    suppliedKeyFile: values.p2pPrivKey,
    bootNodes: values.bootNodes,
    enrAddresses: values.enrAddress,
    enrTcpPort: values.enrTcpPort,
    enrUdpPort: values.enrUdpPort,
    enrQuicPort: values.enrQuicPort,
    disableEnrAutoUpdate: values.disableEnrAutoUpdate,
    enablePrivateDiscovery: values.enablePrivateDiscovery,
    disableDiscovery: values.disableDiscovery ?? false,
    disablePacketFilter: values.disablePacketFilter,
    disableUpnp: values.disableUpnp,
    targetPeers: values.targetPeers,
    maxUpload: values.maxBandwidth,
    staticPeers: values.libp2pAddresses,
    trustedPeers: values.trustedPeers,
    allowList: values.p2pAllowlist,
    denyList: values.p2pDenylist,
    subscribeAllSubnets: values.subscribeAllSubnets,
    custody: custodyOf(values),
    backfill: { toGenesis: values.genesisBackfill, isUnpaced: values.disableBackfillRateLimiting },
  };
}
