import { narrow } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { pendingAttesters } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { ByPeriod } from "./by-period.ts";
import { ValidatorSet } from "./seen.ts";

/** Doppelganger protection asks about the previous epoch until late in the current one. */
const EPOCHS_KEPT = 2;

function includedVoters(state: BeaconState, epoch: number): (validator: number) => boolean {
  if (epoch !== state.epoch && epoch !== state.epoch - 1) return () => false;
  const isCurrent = epoch === state.epoch;
  if (isStateFrom(state, "altair")) {
    const flags = isCurrent ? state.currentEpochParticipation : state.previousEpochParticipation;
    return (validator) => validator < flags.length && flags.get(validator) !== 0;
  }
  const attestations = isCurrent ? state.currentEpochAttestations : state.previousEpochAttestations;
  const voters = new Set(attestations.flatMap((attestation) => [...pendingAttesters(state, attestation)]));
  return (validator) => voters.has(validator);
}

/** Who has been seen to vote, aggregate or propose. Sync messages do not count: clients sign them while they wait. */
export class Liveness {
  private readonly epochs = new ByPeriod(() => new ValidatorSet());

  constructor(private readonly chain: Chain) {
    chain.events.on("checkedBlock", ({ slot, proposer }) => this.note(slot, [proposer]));
    chain.events.on("block", ({ slot, block }) => this.note(slot, [narrow(block.message.proposerIndex)]));
  }

  get oldestEpoch(): number {
    return this.chain.clock.currentEpoch - EPOCHS_KEPT;
  }

  /** Only for verified signers, and a slot that has been checked against the clock. */
  note(slot: number, validators: Iterable<number>): void {
    const epoch = this.chain.spec.epochAt(slot);
    if (epoch < this.oldestEpoch) return;
    if (this.epochs.get(epoch) === undefined) this.epochs.dropBefore(this.oldestEpoch);
    const live = this.epochs.obtain(epoch);
    for (const validator of validators) live.add(validator);
  }

  in(epoch: number): (validator: number) => boolean {
    const seen = this.epochs.get(epoch);
    const isIncluded = includedVoters(this.chain.head.state, epoch);
    return (validator) => seen?.has(validator) || isIncluded(validator);
  }
}
