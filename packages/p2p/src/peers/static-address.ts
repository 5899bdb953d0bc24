import { peerIdFromString } from "@libp2p/peer-id";
import { type Multiaddr, multiaddr } from "@multiformats/multiaddr";
import { P2pSetupError } from "../listeners.ts";
import type { PeerId } from "../thread-calls.ts";
import type { StaticAddress } from "./static-peers.ts";

const DIALLABLE = /^(?:(?:ip4|ip6|dns|dns4|dns6) tcp|(?:ip4|ip6) udp quic-v1)(?: p2p)?$/;

export function parseStaticPeer(text: string, hasQuic: boolean, flag = "--libp2p-addresses"): StaticAddress {
  const refuse = (problem: string): P2pSetupError => new P2pSetupError(`${flag}: ${JSON.stringify(text)} ${problem}`);
  const expected = "is not like /ip4/ADDRESS/tcp/PORT or /ip4/ADDRESS/udp/PORT/quic-v1, with or without /p2p/ID";
  let address: Multiaddr;
  try {
    address = multiaddr(text.trim());
  } catch {
    throw refuse(expected);
  }
  const components = address.getComponents();
  const names = components.map(({ name }) => name);
  if (!DIALLABLE.test(names.join(" "))) throw refuse(expected);
  if (names.includes("quic-v1") && !hasQuic) throw refuse("needs QUIC, which --disable-quic turns off");
  const id = components.find(({ name }) => name === "p2p")?.value;
  try {
    return { address: address.toString(), peer: id && peerIdFromString(id).toString() };
  } catch {
    throw refuse("ends in something that is not a peer id");
  }
}

export function parseTrustedPeer(text: string, hasQuic: boolean): { peer: PeerId; address?: string } {
  const flag = "--trusted-peers";
  if (text.trim().startsWith("/")) {
    const { address, peer } = parseStaticPeer(text, hasQuic, flag);
    if (peer !== undefined) return { address, peer };
    throw new P2pSetupError(`${flag}: ${JSON.stringify(text)} must end in /p2p/ID, since trust goes to an identity`);
  }
  try {
    return { peer: peerIdFromString(text.trim()).toString() };
  } catch {
    throw new P2pSetupError(`${flag}: ${JSON.stringify(text)} is neither a peer id nor a multiaddr that ends in one`);
  }
}
