import type { PeerId } from "../thread-calls.ts";
import { location } from "./addresses.ts";
import { BackOff } from "./back-off.ts";
import type { Dial } from "./peer-types.ts";

export interface StaticAddress {
  readonly address: string;
  readonly peer?: PeerId;
}

const REDIAL = { firstMs: 1000, longestMs: 30_000 };

/** The addresses that the operator named, which are dialled for ever. */
export class StaticPeers {
  /** By address. The peer is from the address, or from the last dial that worked. */
  private readonly entries = new Map<string, { peer: PeerId | undefined; readonly backOff: BackOff }>();

  constructor(addresses: readonly StaticAddress[], random: () => number) {
    for (const { address, peer } of addresses)
      this.entries.set(address, { peer, backOff: new BackOff(REDIAL, random) });
  }

  get ids(): PeerId[] {
    return [...this.entries.values()].flatMap(({ peer }) => peer ?? []);
  }

  has(peer: PeerId): boolean {
    return this.ids.includes(peer);
  }

  /** Those being dialled whose identity is known. */
  dialling(): { peer: PeerId; address: string }[] {
    return [...this.entries].flatMap(([address, { peer, backOff }]) =>
      peer !== undefined && backOff.isDialling ? [{ peer, address: location(address) }] : [],
    );
  }

  startDials(mayDial: (peer: PeerId) => boolean, now: number): Dial[] {
    return [...this.entries]
      .filter(([, { peer, backOff }]) => backOff.isDue(now) && (peer === undefined || mayDial(peer)))
      .map(([address, { backOff }]) => {
        backOff.isDialling = true;
        return { kind: "dial", target: address, addresses: [address], failures: backOff.failures, isStatic: true };
      });
  }

  onDialled(target: string, peer: PeerId | undefined, isConnected: boolean, now: number): void {
    const entry = this.entries.get(target);
    if (entry === undefined) return;
    entry.peer = peer ?? entry.peer;
    entry.backOff.onDialled(isConnected, now);
  }

  onDisconnected(peer: PeerId, connectedFor: number, now: number): void {
    for (const entry of this.entries.values()) if (entry.peer === peer) entry.backOff.onDisconnected(connectedFor, now);
  }
}
