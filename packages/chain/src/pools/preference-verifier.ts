import { type SignatureVerifier, toHex } from "@cresset/crypto";
import { accept, ignore, narrow, reject, type Value, type Verdict, waitFor } from "@cresset/spec";
import { proposerAt, proposersAt, shufflingDecisionSlot } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { type Verified, verified } from "../verification/verified.ts";
import { dependentRootOf } from "./dependent-root.ts";
import type { PreferencePool } from "./preference-pool.ts";
import { signatureSetAt } from "./signatures.ts";
import { hasBegun, isFutureSlot } from "./timing.ts";

type Signed = Value<"SignedProposerPreferences">;

/** The gossip rules for proposer preferences. What passes them goes to the pool, which is also the seen-set. */
export class PreferenceVerifier {
  constructor(
    private readonly chain: Chain,
    private readonly verifier: SignatureVerifier,
    private readonly pool: PreferencePool,
  ) {}

  async admit(signed: Signed): Promise<Verdict<Verified<Signed>>> {
    const { spec, clock, forkChoice, head } = this.chain;
    const { message, signature } = signed;
    const [slot, root] = [narrow(message.proposalSlot), toHex(message.dependentRoot)];
    const epoch = spec.epochAt(slot);
    const lookaheadSlot = Math.max(0, shufflingDecisionSlot(spec.preset, epoch) + 1);
    const dependentSlot = Math.max(0, lookaheadSlot - 1);
    const repeated = ignore("preferences_already_seen");
    if (this.pool.get(slot, root) !== undefined) return repeated;
    if (epoch < spec.forks.gloas.epoch) return ignore("preferences_before_gloas");
    if (hasBegun(clock, slot)) return ignore("preferences_slot_begun", `slot ${slot}`);
    if (isFutureSlot(clock, lookaheadSlot)) return ignore("preferences_too_early", `slot ${message.proposalSlot}`);

    // Near an anchor, the head's chain depends on a block from before fork choice.
    const isOnHeadChain = dependentRootOf(head.node, head.state, epoch) === root;
    const block = forkChoice.get(root);
    if (block === undefined && !isOnHeadChain) {
      return this.chain.memory.faultOf(root) ? ignore("preferences_block_invalid") : waitFor({ kind: "block", root });
    }
    if (block !== undefined && block.slot > dependentSlot) {
      return reject("preferences_block_too_late", `the block is after slot ${dependentSlot}`);
    }
    if (!isOnHeadChain && !block?.children.some((child) => child.slot > dependentSlot)) {
      return ignore("preferences_block_not_dependent");
    }

    // The block that decides an epoch's committees decides its proposers too.
    const state = await this.chain.committeeState(block ?? head.node, epoch);
    if (proposersAt(state, epoch) === undefined) return ignore("preferences_too_early", "no proposer is known yet");
    const proposer = proposerAt(state, slot);
    if (proposer !== narrow(message.validatorIndex)) {
      return reject("preferences_wrong_proposer", `slot ${slot} is validator ${proposer}'s`);
    }
    const messageRoot = spec.types.gloas.ProposerPreferences.hashTreeRoot(message);
    const claim = { signers: proposer, domain: "PROPOSER_PREFERENCES", root: messageRoot, signature } as const;
    const [isValid] = await this.verifier.verify([signatureSetAt(state, slot, claim)]);
    if (!isValid) return reject("preferences_signature");
    if (this.pool.get(slot, root) !== undefined) return repeated;
    this.pool.add(signed);
    return accept(verified(signed));
  }
}
