// Finds double and surround votes. Among one validator's votes that do not conflict, the source never falls as the
// target rises. So a new vote need only be held against the same epoch's, and the nearest earlier and later ones. Nearly
// always it is the validator's newest, and then one number in memory settles it, however old the vote before it is.
import { setImmediate as nextTurn } from "node:timers/promises";
import { RecentMap, type Spec } from "@cresset/spec";
import { type Ballot, sourceOf, targetOf, votersOf } from "./ballot.ts";
import type { EpochFiles } from "./epoch-files.ts";
import { EpochVotes } from "./epoch-votes.ts";
import { LatestVotes } from "./latest-votes.ts";

/** About 16 MB each on mainnet. */
const EPOCHS_IN_MEMORY = 3;
/** How many epochs each way are read for the neighbours of a vote that is not its validator's newest. */
const REACH = 8;
const EPOCHS_BETWEEN_SUMMARIES = 16;
/** A few milliseconds. */
const VOTERS_PER_TURN = 50_000;
/** What a ballot costs of itself. */
const VOTERS_PER_BALLOT = 25;
const RECORDS_PER_TURN = 256;

export interface Conflict {
  readonly kind: "double_vote" | "surround_vote";
  /** Where one surrounds the other, it comes first. */
  readonly ballots: readonly [Ballot, Ballot];
  readonly validators: readonly number[];
}

/** Validators of a new ballot that may have a conflicting vote in another epoch. */
type Suspects = Map<Ballot, number[]>;

function addTo<Key>(lists: Map<Key, number[]>, key: Key, validator: number): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [validator]);
  else list.push(validator);
}

/** One caller at a time. */
export class VoteHistory {
  private readonly loaded = new RecentMap<number, EpochVotes>(EPOCHS_IN_MEMORY);

  private constructor(
    private readonly spec: Spec,
    private readonly files: EpochFiles,
    private readonly latest: LatestVotes,
    private summarizedIn: number,
  ) {}

  /** Reads the epochs since the last summary, or the newest few if that is lost. */
  static async open(spec: Spec, files: EpochFiles): Promise<VoteHistory> {
    const { latest, epoch = 0 } = LatestVotes.decode(await files.readSummary());
    const history = new VoteHistory(spec, files, latest, epoch);
    for (const each of files.epochs.filter((each) => each >= epoch - 2).slice(-2 * EPOCHS_BETWEEN_SUMMARIES))
      await history.epoch(each);
    return history;
  }

  /** Holds verified ballots of one target against the history, and adds them to it. */
  async add(target: number, ballots: Iterable<Ballot>): Promise<Conflict[]> {
    const votes = await this.epoch(target);
    const conflicts: Conflict[] = [];
    const late: Suspects = new Map();
    const byNewestTarget = new Map<number, Suspects>();
    let work = 0;
    for (const ballot of ballots) {
      const [voters, source, statement] = [votersOf(ballot), sourceOf(ballot), votes.findStatement(ballot)];
      const [fresh, doubles]: [number[], number[]] = [[], []];
      for (const validator of voters) {
        const known = votes.statementOf(validator);
        if (known === undefined) fresh.push(validator);
        else if (known !== statement) doubles.push(validator);
      }
      for (const validator of fresh) {
        const newest = this.latest.targetOf(validator);
        if (newest >= target) addTo(late, ballot, validator);
        if (newest < 0 || !surrounds(source, target, this.latest.sourceOf(validator), newest)) continue;
        const suspects: Suspects = byNewestTarget.get(newest) ?? new Map();
        byNewestTarget.set(newest, suspects);
        addTo(suspects, ballot, validator);
      }
      if (doubles.length > 0) conflicts.push(...conflictsIn(votes, target, ballot, doubles));
      if (fresh.length > 0) votes.add(ballot, fresh);
      this.latest.note(fresh, source, target);
      work += voters.length + VOTERS_PER_BALLOT;
      if (work < VOTERS_PER_TURN) continue;
      work = 0;
      await nextTurn();
    }
    await this.save(target, votes);
    for (const [epoch, suspects] of byNewestTarget) await this.compare(epoch, suspects, conflicts);
    for (const step of [1, -1]) {
      let left = late;
      for (let distance = 1; distance <= REACH && left.size > 0; distance++) {
        left = await this.compare(target + step * distance, left, conflicts);
      }
    }
    return conflicts;
  }

  /** The recorded vote of `validator` for the same target, if it says something else. */
  async rivalOf(validator: number, ballot: Ballot): Promise<Ballot | undefined> {
    const votes = await this.epoch(targetOf(ballot));
    const known = votes.statementOf(validator);
    return known === undefined || known === votes.findStatement(ballot)
      ? undefined
      : votes.ballot(votes.ballotNumberOf(validator));
  }

  /** For epochs whose files are gone. */
  forget(epochs: readonly number[]): void {
    for (const epoch of epochs) this.loaded.delete(epoch);
  }

  async summarize(currentEpoch: number, when: "now" | "if_due"): Promise<void> {
    if (when === "if_due" && Math.abs(currentEpoch - this.summarizedIn) < EPOCHS_BETWEEN_SUMMARIES) return;
    this.summarizedIn = currentEpoch;
    await this.files.writeSummary(this.latest.encode(currentEpoch));
  }

  /** Gives the suspects that have no vote in `epoch`. */
  private async compare(epoch: number, suspects: Suspects, conflicts: Conflict[]): Promise<Suspects> {
    if (!this.files.has(epoch)) return suspects;
    const votes = await this.epoch(epoch);
    const absent: Suspects = new Map();
    for (const [ballot, validators] of suspects) {
      const [source, target] = [sourceOf(ballot), targetOf(ballot)];
      const guilty = validators.filter((validator) => {
        const known = votes.statementOf(validator);
        if (known === undefined) addTo(absent, ballot, validator);
        return known !== undefined && surrounds(source, target, known.source, epoch);
      });
      conflicts.push(...conflictsIn(votes, epoch, ballot, guilty));
    }
    return absent;
  }

  private async save(target: number, votes: EpochVotes): Promise<void> {
    try {
      await this.files.append("votes", target, votes.unsaved.splice(0));
    } catch (error) {
      // Later ballots would refer to committees that the file lacks.
      this.loaded.delete(target);
      throw error;
    }
  }

  private async epoch(epoch: number): Promise<EpochVotes> {
    const votes = this.loaded.get(epoch) ?? (await this.load(epoch));
    this.loaded.set(epoch, votes);
    return votes;
  }

  private async load(epoch: number): Promise<EpochVotes> {
    const votes = new EpochVotes(this.spec);
    for (const [position, record] of (await this.files.read("votes", epoch)).entries()) {
      const restored = votes.restore(record);
      if (restored !== undefined) this.latest.note(restored.voters, restored.source, epoch);
      if ((position + 1) % RECORDS_PER_TURN === 0) await nextTurn();
    }
    return votes;
  }
}

/** Whether either of two votes surrounds the other. */
function surrounds(source: number, target: number, otherSource: number, otherTarget: number): boolean {
  return (source < otherSource && otherTarget < target) || (otherSource < source && target < otherTarget);
}

/** One for each recorded ballot of `epoch` that holds any of `validators`. */
function conflictsIn(votes: EpochVotes, epoch: number, ballot: Ballot, validators: readonly number[]): Conflict[] {
  const byBallot = new Map<number, number[]>();
  for (const validator of validators) addTo(byBallot, votes.ballotNumberOf(validator), validator);
  const target = targetOf(ballot);
  return [...byBallot].map(([number, guilty]) => ({
    kind: epoch === target ? "double_vote" : "surround_vote",
    ballots: epoch < target ? [ballot, votes.ballot(number)] : [votes.ballot(number), ballot],
    validators: guilty,
  }));
}
