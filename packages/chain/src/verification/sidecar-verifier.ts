import type { Kzg } from "@cresset/crypto";
import { accept, ignore, RecentMap, type Verdict } from "@cresset/spec";
import type { Sidecar } from "@cresset/state-transition";
import type { SidecarMetrics } from "../availability/sidecar-metrics.ts";
import type { VerificationContext } from "./block-candidate.ts";
import { HeaderChecks } from "./header-checks.ts";
import { applyRules, ignoreForLackOfState } from "./rule-list.ts";
import { gossipKey, type Provenance, SidecarCandidate, type SidecarContext } from "./sidecar-candidate.ts";
import { SIDECAR_RULES, SIDECAR_RULES_BY_SOURCE } from "./sidecar-rules.ts";
import { type SidecarImport, type Verified, verified } from "./verified.ts";

/** Two epochs of a supernode's columns on mainnet. */
const SEEN_CAPACITY = 8192;

export class SidecarVerifier {
  private readonly context: SidecarContext;

  constructor(context: VerificationContext, kzg: Kzg, sidecarMetrics: SidecarMetrics) {
    const seen = new RecentMap<string, true>(SEEN_CAPACITY);
    this.context = { ...context, kzg, sidecarMetrics, seen, headers: new HeaderChecks(context) };
  }

  /** Concurrent calls share batches of KZG proofs, and each still gets a verdict of its own. */
  async verify(sidecar: Sidecar, provenance: Provenance): Promise<Verdict<Verified<SidecarImport>>> {
    const verdict = await this.judge(new SidecarCandidate(this.context, sidecar, provenance)).catch(
      ignoreForLackOfState,
    );
    this.context.sidecarMetrics.count(sidecar, provenance.source, verdict);
    return verdict;
  }

  /** Says whether gossip had not had such a sidecar before. */
  markSeen(sidecar: Sidecar): boolean {
    const key = gossipKey(sidecar);
    if (this.context.seen.has(key)) return false;
    this.context.seen.set(key, true);
    return true;
  }

  private async judge(candidate: SidecarCandidate): Promise<Verdict<Verified<SidecarImport>>> {
    const { sidecar, provenance, root, slot } = candidate;
    const lists = SIDECAR_RULES_BY_SOURCE[provenance.source];
    const rules = "signedBlockHeader" in sidecar ? lists.withHeader : lists.withoutHeader;
    const objection = await applyRules(SIDECAR_RULES, rules, candidate);
    if (objection !== undefined) return objection;
    const commitments = "blob" in sidecar ? undefined : await candidate.commitments();
    // Its twin may have passed while its proofs were being checked.
    if (provenance.source === "gossip" && !this.markSeen(sidecar)) return ignore("sidecar_repeat");
    return accept(verified({ root, slot, index: Number(sidecar.index), sidecar, commitments }));
  }
}
