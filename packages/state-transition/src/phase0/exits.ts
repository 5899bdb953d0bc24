import { computeSigningRoot, FAR_FUTURE_EPOCH, maxBigint, narrow, type Value } from "@cresset/spec";
import { type BeaconState, Memo } from "@cresset/state";
import { activationExitEpoch, isActiveValidator, validatorIndex } from "../accessors.ts";
import { activeIndicesAt } from "../committees/shuffling.ts";
import { check, uint64 } from "../errors.ts";
import { rulesOf } from "../rules.ts";
import { type SignatureBatch, validatorSignatureSet } from "../signature-batch.ts";

/** The latest exit epoch, and how many leave in it. */
interface ExitQueue {
  readonly epoch: bigint;
  readonly count: number;
}

/** Saves a scan of the registry for each exit, which a mass slashing would repeat thousands of times. */
const exitQueueMemo = new Memo<ExitQueue>();

export function validatorChurnLimit(state: BeaconState): number {
  const { MIN_PER_EPOCH_CHURN_LIMIT, CHURN_LIMIT_QUOTIENT } = state.spec.config;
  const share = BigInt(activeIndicesAt(state, state.epoch).length) / CHURN_LIMIT_QUOTIENT;
  return Math.max(MIN_PER_EPOCH_CHURN_LIMIT, Number(share));
}

export function findExitQueue({ validators }: BeaconState): ExitQueue {
  let [epoch, count, narrowed] = [0n, 0, 0];
  for (let index = 0; index < validators.length; index++) {
    const exit = validators.exitEpoch.get(index);
    if (exit === FAR_FUTURE_EPOCH || exit < narrowed) continue;
    const exact = validators.exitEpoch.getExact(index);
    if (exact > epoch) [epoch, count, narrowed] = [exact, 0, exit];
    if (exact === epoch) count++;
  }
  return { epoch, count };
}

export function scheduleExit(state: BeaconState, index: number, epoch: bigint): void {
  const delay = BigInt(state.spec.config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY);
  state.validators.exitEpoch.setExact(index, epoch);
  state.validators.withdrawableEpoch.setExact(index, uint64(epoch + delay));
}

export function isExiting(state: BeaconState, index: number): boolean {
  return state.validators.exitEpoch.get(index) !== FAR_FUTURE_EPOCH;
}

export function hasServedLongEnough(state: BeaconState, index: number): boolean {
  return state.epoch >= state.validators.activationEpoch.get(index) + state.spec.config.SHARD_COMMITTEE_PERIOD;
}

export function initiateValidatorExit(state: BeaconState, index: number): void {
  if (isExiting(state, index)) return;
  const queue = exitQueueMemo.get(state) ?? findExitQueue(state);
  let epoch = maxBigint(queue.epoch, BigInt(activationExitEpoch(state)));
  if (epoch === queue.epoch && queue.count >= validatorChurnLimit(state)) epoch++;
  exitQueueMemo.set(state, { epoch, count: epoch === queue.epoch ? queue.count + 1 : 1 });
  scheduleExit(state, index, epoch);
}

export function processVoluntaryExit(
  state: BeaconState,
  { message, signature }: Value<"SignedVoluntaryExit">,
  signatures: SignatureBatch,
): void {
  const rules = rulesOf(state);
  const index = validatorIndex(state, message.validatorIndex);
  check(isActiveValidator(state, index, state.epoch), "exiting_validator_is_active");
  check(!isExiting(state, index), "validator_is_not_exiting");
  check(state.epoch >= message.epoch, "exit_epoch_has_come");
  check(hasServedLongEnough(state, index), "validator_has_served_long_enough");
  const root = state.spec.types.phase0.VoluntaryExit.hashTreeRoot(message);
  const signingRoot = computeSigningRoot(root, rules.voluntaryExitDomain(state, narrow(message.epoch)));
  signatures.add("voluntary_exit_signature", validatorSignatureSet(state, index, signingRoot, signature));
  rules.initiateValidatorExit(state, index);
}
