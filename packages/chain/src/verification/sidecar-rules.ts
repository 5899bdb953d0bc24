// The requirements on a sidecar, each named for the fault that it finds. Gossip's are `validate_blob_sidecar_gossip`
// and `validate_data_column_sidecar_gossip` of every fork, in their order.
import { bytesEqual } from "@cresset/crypto";
import { narrow, subnetOfBlob, subnetOfColumn, traitsOf, waitFor } from "@cresset/spec";
import {
  columnShapeFault,
  isBlobIncluded,
  isColumnIncluded,
  verifyBlobProofs,
  verifyColumnProofs,
} from "@cresset/state-transition";
import { ignoreUnless, type Rule, rejectUnless } from "./rule-list.ts";
import { gossipKey, type SidecarCandidate, type SidecarSource } from "./sidecar-candidate.ts";

function finalizedSlot({ context: { spec, forkChoice, anchor } }: SidecarCandidate): number {
  return Math.max(spec.startSlot(forkChoice.finalized.epoch), anchor.stateSlot);
}

function hasSignatureOfBlock({ header, provenance: { claim } }: SidecarCandidate): boolean {
  return claim?.signature !== undefined && bytesEqual(header.signature, claim.signature);
}

export const SIDECAR_RULES = {
  sidecar_repeat: ({ context, sidecar }) => ignoreUnless(!context.seen.has(gossipKey(sidecar))),

  /** It was decoded by its topic or its context bytes, which need not be those of its slot. */
  sidecar_wrong_fork: ({ context: { spec }, sidecar, slot }) => {
    const fork = spec.forkAtSlot(slot);
    const { hasBlobs, hasColumns, hasSeparatePayload } = traitsOf(fork);
    const fits = hasBlobs && hasColumns === "column" in sidecar && hasSeparatePayload === "beaconBlockRoot" in sidecar;
    return rejectUnless(fits, `slot ${slot} is in ${fork}, which has no such sidecars`);
  },

  sidecar_other_block: ({ provenance: { claim }, root, slot }) =>
    rejectUnless(root === claim?.root && slot === claim.slot, `it is for block ${root} in slot ${slot}`),

  sidecar_shape: async (candidate) => {
    const { context, sidecar, slot } = candidate;
    const { spec } = context;
    if ("blob" in sidecar) {
      return rejectUnless(sidecar.index < spec.maxBlobsPerBlock(spec.epochAt(slot)), `no blob ${sidecar.index}`);
    }
    const fault = columnShapeFault(spec, sidecar, await candidate.commitments());
    return rejectUnless(fault === undefined, fault);
  },

  sidecar_subnet: ({ context: { spec }, sidecar, slot, provenance: { subnet } }) => {
    const { index } = sidecar;
    const expected = "blob" in sidecar ? subnetOfBlob(spec, spec.forkAtSlot(slot), index) : subnetOfColumn(spec, index);
    return rejectUnless(subnet === expected, `it belongs on subnet ${expected}, not ${subnet}`);
  },

  sidecar_future_slot: ({ context: { spec, clock }, slot }) =>
    ignoreUnless(clock.elapsedIn(slot) >= -spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY),

  sidecar_finalized_slot: (candidate) => ignoreUnless(candidate.slot > finalizedSlot(candidate)),

  /** A peer that is syncing optimistically may honestly pass on what builds on an invalid payload. */
  sidecar_parent_invalid: ({ context: { forkChoice, memory }, parentRoot }) => {
    const fault = forkChoice.get(parentRoot) ? undefined : memory.faultOf(parentRoot);
    return fault && { kind: fault === "consensus" ? "reject" : "ignore" };
  },

  sidecar_parent_unknown: ({ context, parentRoot }) => {
    if (context.forkChoice.get(parentRoot) !== undefined) return undefined;
    if (context.memory.conflictsWithFinality(parentRoot)) return { kind: "ignore" };
    return waitFor({ kind: "block", root: parentRoot });
  },

  sidecar_proposer_unknown: ({ context, header }) =>
    rejectUnless(context.headers.hasKnownProposer(header), `there is no validator ${header.message.proposerIndex}`),

  /** Sync can be ahead of the validators that our head knows. Then the block's own import is left to check it. */
  sidecar_signature: async (candidate) => {
    const { context, root, header } = candidate;
    if (!context.headers.hasKnownProposer(header)) return ignoreUnless(hasSignatureOfBlock(candidate));
    return rejectUnless(await context.headers.isSigned(root, header));
  },

  /** A message has only one valid signature, so this is enough where the block's has been checked. */
  sidecar_signature_differs: (candidate) => rejectUnless(hasSignatureOfBlock(candidate)),

  sidecar_not_after_parent: ({ slot, parent }) =>
    rejectUnless(slot > parent.slot, `slot ${slot} is not after the parent's, ${parent.slot}`),

  sidecar_conflicts_with_finality: ({ context, parent }) =>
    rejectUnless(context.forkChoice.descendsFromFinalized(parent)),

  sidecar_inclusion_proof: ({ context: { spec, sidecarMetrics }, sidecar }) => {
    if ("blob" in sidecar) return rejectUnless(isBlobIncluded(spec, sidecar));
    const stop = sidecarMetrics.inclusionSeconds.startTimer();
    const isIncluded = "signedBlockHeader" in sidecar && isColumnIncluded(spec, sidecar);
    stop();
    return rejectUnless(isIncluded);
  },

  sidecar_kzg_proof: async (candidate) => {
    const { context, sidecar, urgency } = candidate;
    if ("blob" in sidecar) return rejectUnless((await verifyBlobProofs(context.kzg, [sidecar], urgency))[0]);
    const commitments = await candidate.commitments();
    const stop = context.sidecarMetrics.cellProofSeconds.startTimer();
    return rejectUnless(await verifyColumnProofs(context.kzg, sidecar, commitments, urgency).finally(stop));
  },

  sidecar_wrong_proposer: async ({ context, header, parentRoot, slot }) => {
    const found = narrow(header.message.proposerIndex);
    const expected = await context.headers.expectedProposer(parentRoot, slot);
    return rejectUnless(found === expected, `the slot is validator ${expected}'s, not ${found}'s`);
  },

  sidecar_block_invalid: ({ context, root }) => {
    const fault = context.forkChoice.get(root) ? undefined : context.memory.faultOf(root);
    return fault && { kind: fault === "consensus" ? "reject" : "ignore" };
  },

  sidecar_block_unknown: (candidate) => {
    const { context, root, slot } = candidate;
    if (context.forkChoice.get(root) !== undefined) return undefined;
    const isInVain = slot <= finalizedSlot(candidate) || context.memory.conflictsWithFinality(root);
    return isInVain ? { kind: "ignore" } : waitFor({ kind: "block", root });
  },

  sidecar_slot: ({ block, slot }) => rejectUnless(slot === block.slot, `its slot is ${slot}, not ${block.slot}`),
} as const satisfies Record<string, Rule<SidecarCandidate>>;

export type SidecarRuleName = keyof typeof SIDECAR_RULES;

interface RuleLists {
  /** Blob sidecars, and Fulu's columns. */
  readonly withHeader: readonly SidecarRuleName[];
  /** From Gloas on a column is tied to its block by the bid's commitments alone. */
  readonly withoutHeader: readonly SidecarRuleName[];
}

const OF_BLOCK = ["sidecar_wrong_fork", "sidecar_other_block", "sidecar_shape"] as const;

const ASKED_FOR: RuleLists = {
  withHeader: [...OF_BLOCK, "sidecar_inclusion_proof", "sidecar_signature", "sidecar_kzg_proof"],
  withoutHeader: [...OF_BLOCK, "sidecar_kzg_proof"],
};

export const SIDECAR_RULES_BY_SOURCE: Readonly<Record<SidecarSource, RuleLists>> = {
  gossip: {
    withHeader: [
      "sidecar_repeat",
      "sidecar_wrong_fork",
      "sidecar_shape",
      "sidecar_subnet",
      "sidecar_future_slot",
      "sidecar_finalized_slot",
      "sidecar_parent_invalid",
      "sidecar_parent_unknown",
      "sidecar_proposer_unknown",
      "sidecar_signature",
      "sidecar_not_after_parent",
      "sidecar_conflicts_with_finality",
      "sidecar_inclusion_proof",
      "sidecar_kzg_proof",
      "sidecar_wrong_proposer",
    ],
    withoutHeader: [
      "sidecar_repeat",
      "sidecar_subnet",
      "sidecar_future_slot",
      "sidecar_block_invalid",
      "sidecar_block_unknown",
      "sidecar_slot",
      "sidecar_shape",
      "sidecar_kzg_proof",
    ],
  },
  sync: ASKED_FOR,
  backfill: {
    withHeader: [...OF_BLOCK, "sidecar_signature_differs", "sidecar_inclusion_proof", "sidecar_kzg_proof"],
    withoutHeader: ASKED_FOR.withoutHeader,
  },
  // The node itself adds the inclusion proofs to a caller's blobs.
  api: {
    withHeader: [...OF_BLOCK, "sidecar_signature", "sidecar_kzg_proof"],
    withoutHeader: ASKED_FOR.withoutHeader,
  },
  local: { withHeader: [...OF_BLOCK, "sidecar_signature"], withoutHeader: OF_BLOCK },
};
