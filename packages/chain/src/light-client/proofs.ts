import { type Hex, toHex } from "@cresset/crypto";
import { traitsOf, type Value } from "@cresset/spec";
import type { MerkleProof } from "@cresset/state";
import type { StateFrom } from "@cresset/state-transition";

/** What light clients need of a block's post-state. The committees are shared with every state of the period. */
export interface BlockProofs {
  readonly root: Hex;
  readonly slot: number;
  readonly currentCommittee: Value<"SyncCommittee">;
  readonly nextCommittee: Value<"SyncCommittee">;
  readonly current: MerkleProof;
  readonly next: MerkleProof;
  readonly finality: MerkleProof;
  readonly finalizedRoot: Hex;
}

export function proofsOf(root: Hex, state: StateFrom<"altair">): BlockProofs {
  const indices = traitsOf(state.forkName).stateIndices;
  return {
    root,
    slot: state.slot,
    currentCommittee: state.currentSyncCommittee,
    nextCommittee: state.nextSyncCommittee,
    current: state.proof(indices.currentCommittee),
    next: state.proof(indices.nextCommittee),
    finality: state.proof(indices.finalizedRoot),
    finalizedRoot: toHex(state.finalizedCheckpoint.root),
  };
}
