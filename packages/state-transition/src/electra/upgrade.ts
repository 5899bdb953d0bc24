import { FAR_FUTURE_EPOCH, maxBigint, UNSET_DEPOSIT_REQUESTS_START_INDEX } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { activationExitEpoch } from "../accessors.ts";
import { enterFork } from "../enter-fork.ts";
import { uint64 } from "../errors.ts";
import { findExitQueue } from "../phase0/exits.ts";
import { inQueueOrder } from "../phase0/registry.ts";
import { churnLimits } from "./churn.ts";
import { queueExcessActiveBalance, requeueBalance } from "./deposits.ts";
import { isCompounding } from "./withdrawals.ts";

export function upgradeToElectra(pre: BeaconState<"deneb">): BeaconState<"electra"> {
  const post = enterFork(pre, "electra");
  const { validators } = post;
  const earliestEpoch = BigInt(activationExitEpoch(post));
  const limits = churnLimits(post);
  post.depositRequestsStartIndex = UNSET_DEPOSIT_REQUESTS_START_INDEX;
  post.earliestExitEpoch = uint64(maxBigint(earliestEpoch, findExitQueue(post).epoch) + 1n);
  post.earliestConsolidationEpoch = earliestEpoch;
  post.exitBalanceToConsume = limits.exit;
  post.consolidationBalanceToConsume = limits.consolidation;

  const waiting: number[] = [];
  const compounding: number[] = [];
  for (let index = 0; index < validators.length; index++) {
    if (validators.activationEpoch.get(index) === FAR_FUTURE_EPOCH) waiting.push(index);
    if (isCompounding(post, index)) compounding.push(index);
  }
  for (const index of inQueueOrder(post, waiting)) {
    requeueBalance(post, index, 0n);
    validators.effectiveBalance.set(index, 0);
    validators.activationEligibilityEpoch.set(index, FAR_FUTURE_EPOCH);
  }
  for (const index of compounding) queueExcessActiveBalance(post, index);
  return post;
}
