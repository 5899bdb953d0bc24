import { type Hex, toHex } from "@cresset/crypto";
import { narrow } from "@cresset/spec";
import type { PeerId } from "../thread-calls.ts";
import type { PeerInfo } from "./peer-types.ts";

/** What peers claim. Nothing here has been verified. */
export interface BestChain {
  /** The checkpoint that most peers name; of equals, the latest. */
  readonly finalized: { readonly epoch: number; readonly root: Hex; readonly peers: readonly PeerId[] };
  /** The highest head among the peers that have finalized at least that far. */
  readonly head: { readonly slot: number; readonly root: Hex; readonly peers: readonly PeerId[] };
}

interface Claim {
  readonly height: number;
  readonly root: Hex;
  readonly peers: PeerId[];
}

function tally(claims: readonly (readonly [PeerId, bigint, Uint8Array])[]): Claim[] {
  const byValue = new Map<string, Claim>();
  for (const [peer, height, rootBytes] of claims) {
    const root = toHex(rootBytes);
    const claim = byValue.get(height + root) ?? { height: narrow(height), root, peers: [] };
    claim.peers.push(peer);
    byValue.set(height + root, claim);
  }
  return [...byValue.values()];
}

export function bestChainAmong(peers: readonly PeerInfo[]): BestChain | undefined {
  const statuses = peers.flatMap(({ peer, status }) => (status === undefined ? [] : [{ peer, ...status }]));
  if (statuses.length === 0) return undefined;
  const [finalized] = tally(statuses.map((each) => [each.peer, each.finalizedEpoch, each.finalizedRoot])).sort(
    (a, b) => b.peers.length - a.peers.length || b.height - a.height,
  );
  const farEnough = statuses.filter(({ finalizedEpoch }) => narrow(finalizedEpoch) >= finalized.height);
  const [head] = tally(farEnough.map((each) => [each.peer, each.headSlot, each.headRoot])).sort(
    (a, b) => b.height - a.height || b.peers.length - a.peers.length,
  );
  return {
    finalized: { epoch: finalized.height, root: finalized.root, peers: finalized.peers },
    head: { slot: head.height, root: head.root, peers: head.peers },
  };
}
