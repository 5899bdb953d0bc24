import { columnsOfGroups, custodyGroups, RecentMap, type Spec } from "@cresset/spec";
import { nodeIdOfPeer } from "../node-key.ts";
import type { PeerId } from "../thread-calls.ts";

/** Room for every candidate and every connected peer. */
const MAX_KNOWN = 2048;

/** Works out which columns others keep. That can take hundreds of hashes, and discovery offers a node many times. */
export class PeerColumns {
  private readonly known = new RecentMap<PeerId, { readonly count: number; readonly columns: readonly number[] }>(
    MAX_KNOWN,
  );

  constructor(private readonly spec: Spec) {}

  /** A peer that claims no count, or an impossible one, is taken to keep the least. */
  of(peer: PeerId, claimed: number | bigint | undefined): readonly number[] {
    const { spec } = this;
    const { CUSTODY_REQUIREMENT, NUMBER_OF_CUSTODY_GROUPS } = spec.config;
    const count = claimed === undefined || claimed > NUMBER_OF_CUSTODY_GROUPS ? CUSTODY_REQUIREMENT : Number(claimed);
    const known = this.known.get(peer);
    if (known?.count === count) return known.columns;
    const nodeId = nodeIdOfPeer(peer);
    const columns = nodeId === undefined ? [] : columnsOfGroups(spec, custodyGroups(spec, nodeId, count));
    this.known.set(peer, { count, columns });
    return columns;
  }
}
