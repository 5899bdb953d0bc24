// Which of our validators aggregate.
//
// Alone, one for each committee is enough: others would sign the very same aggregate from the same node, and peers
// ignore one that they have seen. In a distributed validator our proofs are only shares, which the middleware joins,
// and every chosen validator must sign, since the other operators' clients count on it.
import { type AttesterDuty, LIMITS } from "@cresset/api";
import { isAggregator, isSyncCommitteeAggregator } from "@cresset/spec";
import { batchesOf, groupBy } from "../batches.ts";
import type { Signable } from "../signing/requests.ts";
import type { SlotContext } from "./slot-context.ts";

interface Candidate {
  readonly pubkey: Uint8Array;
  readonly validatorIndex: number;
  readonly slot: number;
}

/** A validator's place in one subcommittee. */
export interface SyncSeat extends Candidate {
  readonly subcommitteeIndex: number;
}

interface Proof<Member> {
  readonly member: Member;
  readonly selectionProof: Uint8Array;
}

export interface Selection<Member> {
  readonly aggregators: readonly Proof<Member>[];
  /** One reason for each proof that could not be made. */
  readonly failures: readonly string[];
}

type Joined = Omit<Candidate, "pubkey"> & { readonly subcommitteeIndex?: number; readonly selectionProof: Uint8Array };

interface Rules<Member> {
  groupOf(member: Member): number;
  signableOf(member: Member): Signable;
  isChosen(proof: Proof<Member>): boolean;
  join(shares: readonly (Member & { readonly selectionProof: Uint8Array })[]): Promise<readonly Joined[]>;
}

/** A small committee has an aggregator among this many, as a rule. */
const CANDIDATES_PER_ROUND = 8;

async function prove<Member extends Candidate>(
  { signer }: SlotContext,
  rules: Rules<Member>,
  members: readonly Member[],
  failures: string[],
): Promise<Proof<Member>[]> {
  const results = await Promise.all(signer.signEach(members, rules.signableOf));
  return results.flatMap((selectionProof, at) => {
    if (!(selectionProof instanceof Error)) return [{ member: members[at], selectionProof }];
    failures.push(selectionProof.message);
    return [];
  });
}

async function selectAlone<Member extends Candidate>(
  context: SlotContext,
  rules: Rules<Member>,
  members: readonly Member[],
): Promise<Selection<Member>> {
  const [aggregators, failures]: [Proof<Member>[], string[]] = [[], []];
  const open = groupBy(members, (member) => [rules.groupOf(member)]);
  while (open.size > 0) {
    const candidates = [...open.values()].flatMap((group) => group.splice(0, CANDIDATES_PER_ROUND));
    for (const proof of await prove(context, rules, candidates, failures)) {
      if (rules.isChosen(proof) && open.delete(rules.groupOf(proof.member))) aggregators.push(proof);
    }
    for (const [index, group] of open) if (group.length === 0) open.delete(index);
  }
  return { aggregators, failures };
}

async function selectTogether<Member extends Candidate & { readonly subcommitteeIndex?: number }>(
  context: SlotContext,
  rules: Rules<Member>,
  members: readonly Member[],
): Promise<Selection<Member>> {
  const failures: string[] = [];
  const shares: Proof<Member>[] = [];
  for (const batch of batchesOf(members, LIMITS.signedMessages))
    shares.push(...(await prove(context, rules, batch, failures)));
  const placeOf = (each: Omit<Joined, "selectionProof">): string =>
    `${each.validatorIndex} ${each.slot} ${each.subcommitteeIndex}`;
  const joined = new Map<string, Uint8Array>();
  for (const batch of batchesOf(shares, LIMITS.signedMessages)) {
    const answers = await rules.join(batch.map(({ member, selectionProof }) => ({ ...member, selectionProof })));
    for (const answer of answers) joined.set(placeOf(answer), answer.selectionProof);
  }
  const proofs = shares.flatMap(({ member }) => {
    const selectionProof = joined.get(placeOf(member));
    if (selectionProof === undefined)
      failures.push(`The middleware has no selection for validator ${member.validatorIndex}`);
    return selectionProof === undefined ? [] : [{ member, selectionProof }];
  });
  return { aggregators: proofs.filter(rules.isChosen), failures };
}

export class Selections {
  /** By the first slot that they cover. A subscription finds them an epoch before the duty. */
  private readonly known = new Map<number, { readonly of: string; readonly selection: Selection<AttesterDuty> }>();

  constructor(private readonly isDistributed: boolean) {}

  /** The aggregators of the context's slot, given all duties of its epoch. */
  async ofCommittees(context: SlotContext, ofEpoch: readonly AttesterDuty[]): Promise<Selection<AttesterDuty>> {
    const { spec, slot, epoch, nodes, signal } = context;
    // The middleware wants a whole epoch in one request.
    const members = this.isDistributed ? ofEpoch : ofEpoch.filter((duty) => duty.slot === slot);
    const first = this.isDistributed ? spec.startSlot(epoch) : slot;
    const of = members
      .map((duty) => [duty.validatorIndex, duty.slot, duty.committeeIndex, duty.committeeLength])
      .join();
    const known = this.known.get(first);
    const selection =
      known?.of === of
        ? known.selection
        : await this.select(context, members, {
            groupOf: (duty) => duty.committeeIndex,
            signableOf: (duty) => ({ kind: "selectionProof", message: BigInt(duty.slot) }),
            isChosen: ({ member, selectionProof }) => isAggregator(member.committeeLength, selectionProof),
            join: async (body) =>
              (await nodes.ask((api) => api.submitBeaconCommitteeSelections({ body }, signal), signal)).data,
          });
    if (selection.failures.length === 0) this.known.set(first, { of, selection });
    for (const each of this.known.keys()) if (Math.abs(spec.epochAt(each) - epoch) > 1) this.known.delete(each);
    return { ...selection, aggregators: selection.aggregators.filter(({ member }) => member.slot === slot) };
  }

  ofSubcommittees(context: SlotContext, seats: readonly SyncSeat[]): Promise<Selection<SyncSeat>> {
    const { spec, nodes, signal } = context;
    return this.select(context, seats, {
      groupOf: (seat) => seat.subcommitteeIndex,
      signableOf: ({ slot, subcommitteeIndex }) => ({
        kind: "syncSelectionProof",
        message: { slot: BigInt(slot), subcommitteeIndex: BigInt(subcommitteeIndex) },
      }),
      isChosen: ({ selectionProof }) => isSyncCommitteeAggregator(spec, selectionProof),
      join: async (body) =>
        (await nodes.ask((api) => api.submitSyncCommitteeSelections({ body }, signal), signal)).data,
    });
  }

  private select<Member extends Candidate>(
    context: SlotContext,
    members: readonly Member[],
    rules: Rules<Member>,
  ): Promise<Selection<Member>> {
    return (this.isDistributed ? selectTogether : selectAlone)(context, rules, members);
  }
}
