/** Peers from one IPv4 address or IPv6 /64. A few operators share one behind a NAT; more is one party posing as many. */
export const MAX_PEERS_PER_ADDRESS = 5;

export interface PeerLimits {
  /** We dial up to this many, and prune down to it. */
  readonly target: number;
  /** Peers that dial us are admitted up to this, which gives pruning a choice. */
  readonly admitted: number;
  /** We dial up to this for a subnet that lacks peers. */
  readonly forSubnets: number;
  /** Places that only peers of our own choice may take, so that those who dial us cannot surround us. */
  readonly outbound: number;
}

export function peerLimits(target: number, discovers: boolean): PeerLimits {
  const admitted = target + Math.floor(target / 10);
  return {
    target,
    admitted,
    forSubnets: target === 0 ? 0 : admitted + Math.ceil(target / 10),
    outbound: discovers ? Math.floor(target / 3) : 0,
  };
}
