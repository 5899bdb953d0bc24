import { type SlotClock, validatorsCustodyRequirement } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";

/** A validator client names its validators in every epoch. One that is silent for longer than this has left. */
const EPOCHS_KEPT = 2;
/** 128 validators with full balances already call for every group. */
const MAX_VALIDATORS = 65_536;

/** The validators that use this node, whose stake decides its custody. */
export class AttachedValidators {
  private readonly namedIn = new Map<number, number>();

  constructor(private readonly clock: SlotClock) {}

  /** Says whether any of them is new. */
  add(validators: readonly number[]): boolean {
    const { size } = this.namedIn;
    const epoch = this.clock.currentEpoch;
    for (const validator of validators) {
      if (this.namedIn.size < MAX_VALIDATORS || this.namedIn.has(validator)) this.namedIn.set(validator, epoch);
    }
    return this.namedIn.size > size;
  }

  dropSilent(): void {
    const oldest = this.clock.currentEpoch - EPOCHS_KEPT;
    for (const [validator, epoch] of this.namedIn) {
      if (epoch < oldest) this.namedIn.delete(validator);
    }
  }

  /** The groups that they call for, which is 0 if the state has none of them. */
  requirementIn({ spec, validators }: BeaconState): number {
    const known = [...this.namedIn.keys()].filter((validator) => validator < validators.length);
    const stake = known.reduce((total, validator) => total + validators.effectiveBalance.getExact(validator), 0n);
    return known.length === 0 ? 0 : validatorsCustodyRequirement(spec, stake);
  }
}
