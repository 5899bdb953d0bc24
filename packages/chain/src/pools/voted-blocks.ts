import type { Hex } from "@cresset/crypto";
import { ancestorAt, type BlockNode } from "@cresset/fork-choice";
import { accept, ignore, RecentMap, reject, type Verdict, waitFor } from "@cresset/spec";
import type { Chain } from "../chain.ts";

/** Over 100 epochs of mainnet blocks, in under a megabyte. */
const REMEMBERED_IMPORTS = 4096;

/** Where the block that a vote names stands with us. */
export class VotedBlocks {
  /** One of these that has left fork choice was pruned by finality, and fetching it again would be in vain. */
  private readonly imported = new RecentMap<Hex, true>(REMEMBERED_IMPORTS);
  /** Without finality the walk is thousands of blocks long, too long to repeat for each vote. */
  private readonly finalityChecks = new WeakMap<BlockNode, { checkpoint: Chain["finalized"]; holds: boolean }>();

  constructor(private readonly chain: Chain) {
    for (const { root } of chain.forkChoice.blocks) this.imported.set(root, true);
    chain.events.on("block", ({ root }) => this.imported.set(root, true));
  }

  /** `prefix` begins the names of the rules. */
  find(root: Hex, prefix: "vote" | "payload_vote"): Verdict<BlockNode> {
    const { forkChoice, memory } = this.chain;
    const block = forkChoice.get(root);
    if (block !== undefined) return accept(block);
    const fault = memory.faultOf(root);
    if (fault === "consensus") return reject(`${prefix}_block_invalid`);
    // A peer that syncs optimistically passes such votes on in good faith.
    if (fault === "execution") return ignore(`${prefix}_block_invalid`, "the execution client refused its payload");
    if (this.imported.has(root) || memory.conflictsWithFinality(root))
      return ignore(`${prefix}_conflicts_with_finality`);
    return waitFor({ kind: "block", root });
  }

  descendsFromFinalized(block: BlockNode): boolean {
    const { spec, finalized } = this.chain;
    const known = this.finalityChecks.get(block);
    if (known?.checkpoint === finalized) return known.holds;
    const holds = ancestorAt(block, spec.startSlot(finalized.epoch)).root === finalized.root;
    this.finalityChecks.set(block, { checkpoint: finalized, holds });
    return holds;
  }
}
