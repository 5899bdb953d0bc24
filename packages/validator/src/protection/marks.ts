// EIP-3076's minimal strategy: a key only ever goes forward from the latest that it has signed. That rules out double
// and surround votes and double proposals, whatever came before and whether or not its signing roots are known.
import { maxBigint } from "@cresset/spec";

export interface Marks {
  /** This and the next two are `NEVER` until there is such a message. */
  readonly proposalSlot: bigint;
  readonly sourceEpoch: bigint;
  readonly targetEpoch: bigint;
  /** Unix milliseconds of the latest import that named the key. */
  readonly importedAt: bigint;
}

export const NEVER = -1n;
export const NO_MARKS: Marks = { proposalSlot: NEVER, sourceEpoch: NEVER, targetEpoch: NEVER, importedAt: NEVER };

export type Slashable =
  { readonly proposalSlot: bigint } | { readonly sourceEpoch: bigint; readonly targetEpoch: bigint };

export function raise(marks: Marks, by: Partial<Marks>): Marks {
  return {
    proposalSlot: maxBigint(marks.proposalSlot, by.proposalSlot ?? NEVER),
    sourceEpoch: maxBigint(marks.sourceEpoch, by.sourceEpoch ?? NEVER),
    targetEpoch: maxBigint(marks.targetEpoch, by.targetEpoch ?? NEVER),
    importedAt: maxBigint(marks.importedAt, by.importedAt ?? NEVER),
  };
}

/** Names the message and what stands against it, if it must not be signed. */
export function objectionTo(message: Slashable, marks: Marks): string | undefined {
  if ("proposalSlot" in message) {
    if (message.proposalSlot > marks.proposalSlot) return undefined;
    return `a block for slot ${message.proposalSlot}, after one for slot ${marks.proposalSlot}`;
  }
  const { sourceEpoch, targetEpoch } = message;
  const vote = (): string => `a vote from epoch ${sourceEpoch} to ${targetEpoch}`;
  if (sourceEpoch > targetEpoch) return vote();
  if (sourceEpoch >= marks.sourceEpoch && targetEpoch > marks.targetEpoch) return undefined;
  return `${vote()}, after one from ${marks.sourceEpoch} to ${marks.targetEpoch}`;
}
