import type { AttesterDuty } from "@cresset/api";
import { isAggregator } from "@cresset/spec";
import type { Tally } from "../outcomes.ts";
import type { Signable } from "../signer.ts";
import type { SlotContext } from "./slot-context.ts";

export interface Aggregator<Member> {
  readonly member: Member;
  readonly selectionProof: Uint8Array;
}

/**
 * The first of our members of a committee who is selected to aggregate. One is enough: the others would sign the very
 * same aggregate from the same node, and peers ignore an aggregate that they have seen.
 */
export async function findAggregator<Member extends { readonly pubkey: Uint8Array }>(
  { signer }: SlotContext,
  tally: Tally,
  members: readonly Member[],
  selection: Signable,
  isSelected: (selectionProof: Uint8Array, member: Member) => boolean,
): Promise<Aggregator<Member> | undefined> {
  for (const member of members) {
    const [selectionProof] = tally.signed(await signer.signEach([member], () => selection), (proof) => proof);
    if (selectionProof !== undefined && isSelected(selectionProof, member)) return { member, selectionProof };
  }
  return undefined;
}

/** `members` attest in one committee of the context's slot. */
export function findCommitteeAggregator(
  context: SlotContext,
  tally: Tally,
  members: readonly AttesterDuty[],
): Promise<Aggregator<AttesterDuty> | undefined> {
  const selection: Signable = { kind: "selectionProof", message: BigInt(context.slot) };
  return findAggregator(context, tally, members, selection, (proof, duty) => isAggregator(duty.committeeLength, proof));
}
