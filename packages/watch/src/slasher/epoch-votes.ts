// The votes for one target epoch: as few ballots as name every voter, and for each validator the first that names it.
// On disk a committee is listed once, and each ballot refers to it by its position among the lists.
import { bytesEqual, concatBytes } from "@cresset/crypto";
import type { Spec } from "@cresset/spec";
import { type Ballot, sourceOf, votersOf } from "./ballot.ts";

const [COMMITTEE, BALLOT] = [0, 1];
/** Where the fields of a ballot's record begin. Its committees' numbers follow the count, and then its bits. */
const AT = { data: 1, signature: 129, count: 225, committees: 229 } as const;

export function bytesOf(words: Uint32Array): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}

export function wordsOf(bytes: Uint8Array): Uint32Array {
  return new Uint32Array(new Uint8Array(bytes).buffer);
}

export function withRoomFor(words: Uint32Array, index: number): Uint32Array {
  if (index < words.length) return words;
  const grown = new Uint32Array(Math.ceil((index + 1) * 1.05));
  grown.set(words);
  return grown;
}

/** What ballots with the same data have in common. */
export interface Statement {
  readonly source: number;
}

export class EpochVotes {
  /** Records that the file does not have yet. */
  readonly unsaved: Uint8Array[] = [];
  /** By validator: the position of its ballot, plus one. */
  private ballotOf: Uint32Array = new Uint32Array(0);
  private readonly ballots: { readonly record: Uint8Array; readonly statement: Statement }[] = [];
  private readonly committees: Uint32Array[] = [];
  /** By first member, which names one committee on each branch. */
  private readonly committeeNumbers = new Map<number, number[]>();
  private readonly statements = new Map<string, Statement>();
  /** A slot's ballots mostly share one object for their data. */
  private latest: { readonly data: Ballot["data"]; readonly key: string } | undefined;

  constructor(private readonly spec: Spec) {}

  statementOf(validator: number): Statement | undefined {
    const position = validator < this.ballotOf.length ? this.ballotOf[validator] : 0;
    return position === 0 ? undefined : this.ballots[position - 1].statement;
  }

  /** The object that `statementOf` gives for those who signed this data, if anyone has. */
  findStatement({ data }: Pick<Ballot, "data">): Statement | undefined {
    return this.statements.get(this.keyOf(data));
  }

  /** Tells validators of one ballot apart from those of another. */
  ballotNumberOf(validator: number): number {
    return this.ballotOf[validator] - 1;
  }

  ballot(number: number): Ballot {
    return this.decode(this.ballots[number].record);
  }

  /** `newVoters` are those of its voters that have no ballot here. */
  add(ballot: Ballot, newVoters: ArrayLike<number>): void {
    const numbers = Uint32Array.of(ballot.committees.length, ...ballot.committees.map((each) => this.numberOf(each)));
    const data = this.spec.types.phase0.AttestationData.serialize(ballot.data);
    const record = concatBytes([Uint8Array.of(BALLOT), data, ballot.signature, bytesOf(numbers), ballot.bits]);
    this.unsaved.push(record);
    this.enter(record, ballot, newVoters);
  }

  /** Takes the next record of its file. Gives the ballot's source and the voters that it was kept for. */
  restore(record: Uint8Array): { source: number; voters: Uint32Array } | undefined {
    if (record[0] === COMMITTEE) return void this.list(wordsOf(record.subarray(1)));
    const ballot = this.decode(record);
    const voters = votersOf(ballot).filter((validator) => this.statementOf(validator) === undefined);
    this.enter(new Uint8Array(record), ballot, voters);
    return { source: sourceOf(ballot), voters };
  }

  private keyOf(data: Ballot["data"]): string {
    if (this.latest?.data !== data) {
      this.latest = {
        data,
        key: Buffer.from(this.spec.types.phase0.AttestationData.serialize(data)).toString("latin1"),
      };
    }
    return this.latest.key;
  }

  private enter(record: Uint8Array, ballot: Ballot, voters: ArrayLike<number>): void {
    const key = this.keyOf(ballot.data);
    const statement = this.statements.get(key) ?? { source: sourceOf(ballot) };
    this.statements.set(key, statement);
    const position = this.ballots.push({ record, statement });
    for (let at = 0; at < voters.length; at++) {
      this.ballotOf = withRoomFor(this.ballotOf, voters[at]);
      this.ballotOf[voters[at]] = position;
    }
  }

  private numberOf(committee: Uint32Array): number {
    const isSame = (number: number): boolean => bytesEqual(bytesOf(this.committees[number]), bytesOf(committee));
    const known = this.committeeNumbers.get(committee[0])?.find(isSame);
    if (known !== undefined) return known;
    this.unsaved.push(concatBytes([Uint8Array.of(COMMITTEE), bytesOf(committee)]));
    // A view would keep its whole shuffling alive.
    return this.list(committee.slice());
  }

  private list(committee: Uint32Array): number {
    const number = this.committees.push(committee) - 1;
    this.committeeNumbers.set(committee[0], [...(this.committeeNumbers.get(committee[0]) ?? []), number]);
    return number;
  }

  private decode(record: Uint8Array): Ballot {
    const [count] = wordsOf(record.subarray(AT.count, AT.committees));
    const bitsAt = AT.committees + 4 * count;
    return {
      data: this.spec.types.phase0.AttestationData.deserialize(new Uint8Array(record.subarray(AT.data, AT.signature))),
      signature: new Uint8Array(record.subarray(AT.signature, AT.count)),
      committees: Array.from(wordsOf(record.subarray(AT.committees, bitsAt)), (number) => this.committees[number]),
      bits: record.subarray(bitsAt),
    };
  }
}
