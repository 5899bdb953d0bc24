import { type SignatureVerifier, toHex } from "@cresset/crypto";
import { ancestorAt } from "@cresset/fork-choice";
import {
  accept,
  ignore,
  isSyncCommitteeAggregator,
  narrow,
  type Refusal,
  type RuleName,
  reject,
  SYNC_COMMITTEE_SUBNET_COUNT,
  syncSubcommitteeSize,
  type Value,
  type Verdict,
} from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { SignatureBatch, syncCommitteeIndices } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { type Verified, verified } from "../verification/verified.ts";
import { seatsOf } from "../vote-indices.ts";
import { ByPeriod } from "./by-period.ts";
import { SeenAggregates } from "./seen.ts";
import { type Signed, signatureSetAt } from "./signatures.ts";
import { isCurrentSlot } from "./timing.ts";

export interface SyncVote {
  readonly message: Value<"SyncCommitteeMessage">;
  /** Each subcommittee that the message is new to, which is also a subnet, with the validator's seats in it. */
  readonly places: readonly { readonly subcommittee: number; readonly seats: readonly number[] }[];
}

interface SyncCommittee {
  readonly state: BeaconState;
  readonly subcommittees: readonly Uint32Array[];
}

/** The gossip rules for sync messages and contributions. It remembers what it has accepted, and changes nothing else. */
export class SyncVerifier {
  private readonly senders = new ByPeriod(() => new Set<string>());
  private readonly aggregators = new ByPeriod(() => new Set<string>());
  private readonly contributions = new SeenAggregates();
  private readonly subcommittees = new WeakMap<object, readonly Uint32Array[]>();

  constructor(
    private readonly chain: Chain,
    private readonly verifier: SignatureVerifier,
  ) {}

  /** Without a subnet, the message counts for every subcommittee that its validator is in. */
  async message(message: Value<"SyncCommitteeMessage">, subnet?: number): Promise<Verdict<Verified<SyncVote>>> {
    const [slot, validator] = [narrow(message.slot), narrow(message.validatorIndex)];
    const isNew = ({ subcommittee }: { subcommittee: number }): boolean =>
      !this.senders.get(slot)?.has(`${validator}:${subcommittee}`);
    const repeated = ignore("sync_message_already_seen");
    const found = this.checkSlot(slot) ?? (await this.committeeAt(slot));
    if (found.kind !== "accept") return found;

    const held = found.value.subcommittees
      .map((members, subcommittee) => ({ subcommittee, seats: seatsOf(members, [validator]) }))
      .filter(({ subcommittee, seats }) => seats.length > 0 && (subnet ?? subcommittee) === subcommittee);
    const { beaconBlockRoot: root, signature } = message;
    if (held.length === 0)
      return this.misfit(slot, root)("sync_not_in_committee", `validator ${message.validatorIndex}`);
    if (!held.some(isNew)) return repeated;
    const set = signatureSetAt(found.value.state, slot, {
      signers: validator,
      domain: "SYNC_COMMITTEE",
      root,
      signature,
    });
    if (!(await this.verifier.verify([set]))[0]) return reject("sync_message_signature");

    const places = held.filter(isNew);
    if (places.length === 0) return repeated;
    for (const { subcommittee } of places) this.senders.obtain(slot).add(`${validator}:${subcommittee}`);
    return accept(verified({ message, places }));
  }

  async contribution({
    message,
    signature,
  }: Value<"SignedContributionAndProof">): Promise<Verdict<Verified<Value<"SyncCommitteeContribution">>>> {
    const { spec } = this.chain;
    const { contribution, selectionProof } = message;
    const { aggregationBits: bits, beaconBlockRoot } = contribution;
    const [slot, subcommittee] = [narrow(contribution.slot), narrow(contribution.subcommitteeIndex)];
    const aggregator = narrow(message.aggregatorIndex);
    const [key, aggregatorKey] = [`${toHex(beaconBlockRoot)}:${subcommittee}`, `${aggregator}:${subcommittee}`];
    const repetition = (): Refusal | undefined => {
      if (this.contributions.covers(slot, key, bits)) return ignore("contribution_already_seen");
      return this.aggregators.get(slot)?.has(aggregatorKey) ? ignore("aggregator_already_seen") : undefined;
    };
    const found = repetition() ?? this.checkSlot(slot) ?? (await this.committeeAt(slot));
    if (found.kind !== "accept") return found;

    const { state, subcommittees } = found.value;
    if (subcommittee >= subcommittees.length) return reject("contribution_subcommittee_index");
    const members = subcommittees[subcommittee];
    const signers = members.filter((_, seat) => bits.get(seat));
    if (signers.length === 0) return reject("contribution_empty");
    if (!isSyncCommitteeAggregator(spec, selectionProof)) return reject("aggregator_not_selected");
    if (!members.includes(aggregator)) {
      return this.misfit(slot, beaconBlockRoot)("aggregator_not_in_committee", `validator ${aggregator}`);
    }

    const signatures = new SignatureBatch();
    const add = (rule: RuleName, signed: Signed): void => signatures.add(rule, signatureSetAt(state, slot, signed));
    const selectionRoot = spec.types.altair.SyncAggregatorSelectionData.hashTreeRoot(contribution);
    const messageRoot = spec.types.altair.ContributionAndProof.hashTreeRoot(message);
    add("aggregator_selection_proof", {
      signers: aggregator,
      domain: "SYNC_COMMITTEE_SELECTION_PROOF",
      root: selectionRoot,
      signature: selectionProof,
    });
    add("aggregator_signature", {
      signers: aggregator,
      domain: "CONTRIBUTION_AND_PROOF",
      root: messageRoot,
      signature,
    });
    add("contribution_signature", {
      signers,
      domain: "SYNC_COMMITTEE",
      root: beaconBlockRoot,
      signature: contribution.signature,
    });
    const brokenRule = await signatures.firstBrokenRule(this.verifier);
    if (brokenRule === "contribution_signature") return this.misfit(slot, beaconBlockRoot)(brokenRule);
    const refusal = brokenRule === undefined ? repetition() : reject(brokenRule);
    if (refusal !== undefined) return refusal;
    this.aggregators.obtain(slot).add(aggregatorKey);
    this.contributions.add(slot, key, bits);
    return accept(verified(contribution));
  }

  dropBefore(slot: number): void {
    for (const seen of [this.senders, this.aggregators, this.contributions]) seen.dropBefore(slot);
  }

  private checkSlot(slot: number): Refusal | undefined {
    return isCurrentSlot(this.chain.clock, slot) ? undefined : ignore("sync_not_current_slot", `slot ${slot}`);
  }

  /**
   * How to refuse a message that does not fit our committee. After a split of a whole period each branch has its own,
   * and to ban the other side's peers for their messages would keep the branches apart.
   */
  private misfit(slot: number, signedRoot: Uint8Array): typeof reject {
    const { spec, head, finalized, forkChoice } = this.chain;
    const drawnIn = (spec.syncPeriodAt(spec.epochAt(slot + 1)) - 1) * spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD;
    if (drawnIn <= finalized.epoch) return reject;
    const [block, decisionSlot] = [forkChoice.get(toHex(signedRoot)), spec.startSlot(drawnIn) - 1];
    return block && ancestorAt(block, decisionSlot) === ancestorAt(head.node, decisionSlot) ? reject : ignore;
  }

  /** Those who sign in `slot` are the committee of the slot after it, whose block takes their signatures. */
  private async committeeAt(slot: number): Promise<Verdict<SyncCommittee>> {
    const { spec, head } = this.chain;
    const periodsAhead = (state: BeaconState): number =>
      spec.syncPeriodAt(spec.epochAt(slot + 1)) - spec.syncPeriodAt(state.epoch);
    const beforeAltair = ignore("sync_before_altair");
    if (!spec.traitsAt(slot).hasSyncCommittees) return beforeAltair;
    const headWillDo = isStateFrom(head.state, "altair") && periodsAhead(head.state) <= 1;
    const state = headWillDo ? head.state : await this.chain.stateAt(head.root, slot, "small");
    if (!isStateFrom(state, "altair")) return beforeAltair;

    const committee = periodsAhead(state) > 0 ? state.nextSyncCommittee : state.currentSyncCommittee;
    let subcommittees = this.subcommittees.get(committee);
    if (subcommittees === undefined) {
      const [members, size] = [syncCommitteeIndices(state, committee), syncSubcommitteeSize(spec)];
      subcommittees = Array.from({ length: SYNC_COMMITTEE_SUBNET_COUNT }, (_, index) =>
        members.subarray(index * size, (index + 1) * size),
      );
      this.subcommittees.set(committee, subcommittees);
    }
    return accept({ state, subcommittees });
  }
}
