import { AddressFilter } from "../discovery/address-filter.ts";
import { P2pSetupError } from "../listeners.ts";
import { DEFAULT_TARGET_PEERS, type P2pOptions } from "../options.ts";
import { ipOf, permits } from "./addresses.ts";
import type { PeerSetOptions } from "./peer-set.ts";
import { parseStaticPeer, parseTrustedPeer } from "./static-address.ts";

/** Throws `P2pSetupError` for a bad option. */
export function peerOptionsOf(options: P2pOptions): Omit<PeerSetOptions, "memory" | "random"> {
  const { targetPeers = DEFAULT_TARGET_PEERS, disableDiscovery = true, disableQuic } = options;
  const trusted = (options.trustedPeers ?? []).map((text) => parseTrustedPeer(text, !disableQuic));
  const staticPeers = [
    ...(options.staticPeers ?? []).map((text) => parseStaticPeer(text, !disableQuic)),
    ...trusted.flatMap(({ peer, address }) => (address === undefined ? [] : [{ peer, address }])),
  ];
  const filter = new AddressFilter(options);
  const ruledOut = staticPeers.find(({ address }) => ipOf(address) !== undefined && !permits(filter, address));
  if (ruledOut !== undefined) {
    throw new P2pSetupError(
      `${ruledOut.address} is a static or trusted peer, but the allow and deny lists rule it out`,
    );
  }
  return { targetPeers, discovers: !disableDiscovery, staticPeers, trustedPeers: trusted.map(({ peer }) => peer) };
}
