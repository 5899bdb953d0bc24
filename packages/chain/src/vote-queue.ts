import type { ForkChoice, VoteData } from "@cresset/fork-choice";
import { accept, ignore, type Verdict } from "@cresset/spec";

/** A slot of mainnet has 72,000 votes, and 1,024 aggregates of about 1,100 votes each. */
const MAX_MESSAGES = 2 ** 18;
const MAX_VOTERS = 2 ** 22;

/** Hands verified votes to fork choice. Those of the current slot count only from the next, and wait here till then. */
export class VoteQueue {
  private waiting: { readonly vote: VoteData; readonly voters: ArrayLike<number> }[] = [];
  private voterCount = 0;
  private releasedSlot = -1;

  constructor(private readonly forkChoice: ForkChoice) {}

  add(vote: VoteData, voters: ArrayLike<number>): Verdict<undefined> {
    const verdict = this.forkChoice.onAttestation(vote, voters);
    if (verdict.kind !== "wait" || verdict.until.kind !== "slot") return verdict;
    if (this.waiting.length >= MAX_MESSAGES || this.voterCount + voters.length > MAX_VOTERS) {
      return ignore("vote_queue_full");
    }
    this.waiting.push({ vote, voters });
    this.voterCount += voters.length;
    return accept(undefined);
  }

  release(): void {
    const { waiting, forkChoice } = this;
    if (forkChoice.currentSlot === this.releasedSlot) return;
    this.releasedSlot = forkChoice.currentSlot;
    this.waiting = [];
    this.voterCount = 0;
    for (const { vote, voters } of waiting) this.add(vote, voters);
  }
}
