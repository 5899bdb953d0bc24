import { hasSupermajority, type UpdateSummary } from "@cresset/state-transition";

export type UpdateKind = "finality" | "optimistic";

/** Tells whether an update says more than those that one audience has had. */
export class Novelty {
  private readonly reached = { finality: -1, optimistic: -1 };

  isNew(kind: UpdateKind, update: UpdateSummary): boolean {
    return this.progressOf(kind, update) > this.reached[kind];
  }

  /** Says whether it was new. */
  note(kind: UpdateKind, update: UpdateSummary): boolean {
    const isNew = this.isNew(kind, update);
    if (isNew) this.reached[kind] = this.progressOf(kind, update);
    return isNew;
  }

  /** The same finality is news once more when a supermajority has signed it. */
  private progressOf(kind: UpdateKind, { attestedSlot, finalizedSlot, syncAggregate }: UpdateSummary): number {
    if (kind === "optimistic") return attestedSlot;
    return finalizedSlot === undefined ? -1 : 2 * finalizedSlot + Number(hasSupermajority(syncAggregate));
  }
}
