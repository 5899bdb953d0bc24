import type { Balances, Checkpoint, ConfirmationInputs, FastConfirmation } from "@cresset/fork-choice";
import { RecentMap, SerialQueue } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { isActiveValidator, type Shuffling, shufflingAt } from "@cresset/state-transition";
import type { ChainContext } from "./context.ts";
import type { ChainHead } from "./events.ts";

/** Both observed checkpoints and the current target, and one to come. Each is 11 MB on mainnet. */
const MAX_BALANCES = 4;

function balancesOf(state: BeaconState): Balances {
  const { validators, epoch, spec } = state;
  const [active, slashed] = [new Uint32Array(validators.length), new Uint8Array(validators.length)];
  let [total, unslashedTotal] = [0, 0];
  for (let index = 0; index < active.length; index++) {
    if (!isActiveValidator(state, index, epoch)) continue;
    active[index] = validators.effectiveBalance.get(index) / spec.preset.EFFECTIVE_BALANCE_INCREMENT;
    slashed[index] = Number(validators.isSlashed(index));
    total += active[index];
    if (slashed[index] === 0) unslashedTotal += active[index];
  }
  return { active, slashed, total, unslashedTotal };
}

/** Runs fast confirmation, and brings it the states that it weighs votes by. */
export class Confirmer {
  readonly rule: FastConfirmation;
  private readonly balances = new RecentMap<string, Balances>(MAX_BALANCES);
  private readonly queue = new SerialQueue();

  constructor(private readonly context: ChainContext) {
    this.rule = context.forkChoice.startFastConfirmation();
  }

  /** Once in each slot, with the head that the votes of earlier slots give. */
  run(head: ChainHead): Promise<void> {
    const { forkChoice, events } = this.context;
    const { currentSlot } = forkChoice;
    this.rule.beginSlot(head.root);
    return this.queue.run(async () => {
      let inputs: ConfirmationInputs | undefined;
      try {
        inputs = await this.inputsFor(head, currentSlot);
      } finally {
        // What could not be checked, or only for a slot that has passed, is not called confirmed any longer.
        this.rule.confirm(forkChoice.currentSlot === currentSlot ? inputs : undefined);
      }
      const { root, slot } = forkChoice.require(this.rule.confirmedRoot);
      events.emit("confirmed", { root, slot, currentSlot });
    });
  }

  private async inputsFor(head: ChainHead, slot: number): Promise<ConfirmationInputs | undefined> {
    const { spec, states } = this.context;
    const epoch = spec.epochAt(slot);
    if (spec.epochAt(head.slot) + 1 < epoch) return undefined;
    const isBehind = head.state.epoch < epoch;
    const state = isBehind ? await states.at({ root: head.root, slot: spec.startSlot(epoch) }, "large") : head.state;
    const shufflings = new Map<number, Shuffling>();
    const attestersOf = (each: number): Uint32Array => {
      const shuffling = shufflings.get(spec.epochAt(each)) ?? shufflingAt(state, spec.epochAt(each));
      shufflings.set(shuffling.epoch, shuffling);
      return shuffling.attestersOf(each);
    };
    return {
      previous: await this.balancesAt(this.rule.previousObserved),
      current: await this.balancesAt(this.rule.currentObserved),
      pulledUp: this.pulledUpBalances(head, state),
      attestersOf,
    };
  }

  /** Within an epoch only a slashing changes them, and that adds to the state's record of slashed stake. */
  private pulledUpBalances(head: ChainHead, state: BeaconState): Balances {
    const slashedStake = state.slashings.getExact(state.epoch % state.slashings.length);
    const boundary = state === head.state ? head.node.targetRoot : head.root;
    const key = `${state.epoch} ${boundary} ${slashedStake}`;
    return this.keep(key, this.balances.get(key) ?? balancesOf(state));
  }

  /** The state of a checkpoint that finality has passed is gone, and the finalized one stands in for it. */
  private async balancesAt(checkpoint: Checkpoint): Promise<Balances> {
    const { forkChoice, states } = this.context;
    const key = `${checkpoint.epoch} ${checkpoint.root}`;
    const source = forkChoice.get(checkpoint.root) === undefined ? forkChoice.finalized : checkpoint;
    return this.keep(key, this.balances.get(key) ?? balancesOf(await states.ofCheckpoint(source, "large")));
  }

  private keep(key: string, balances: Balances): Balances {
    this.balances.set(key, balances);
    return balances;
  }
}
