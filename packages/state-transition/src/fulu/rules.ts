import type { BeaconState } from "@cresset/state";
import { finalizedSlot, processDepositsUpTo, queueDepositRequest } from "../electra/deposits.ts";
import { electraRules } from "../electra/rules.ts";
import { enterFork } from "../enter-fork.ts";
import type { ForkRules } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";
import { initializeProposerLookahead, processProposerLookahead, proposersInLookahead } from "./proposer-lookahead.ts";

function upgradeToFulu(pre: BeaconState): BeaconState<"fulu"> {
  const post = enterFork(pre, "fulu");
  initializeProposerLookahead(post);
  return post;
}

export function fuluRules(): ForkRules {
  const electra = electraRules();
  return {
    ...electra,
    upgrade: upgradeToFulu,
    epochSteps: {
      ...electra.epochSteps,
      pendingDeposits: (state: StateFrom<"fulu">) => processDepositsUpTo(state, finalizedSlot(state)),
      proposerLookahead: processProposerLookahead,
    },
    processDepositRequest: queueDepositRequest,
    expectedDepositCount: () => 0n,
    proposers: proposersInLookahead,
  };
}
