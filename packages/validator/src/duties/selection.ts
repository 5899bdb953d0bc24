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
