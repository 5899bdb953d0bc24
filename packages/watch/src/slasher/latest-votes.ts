import { concatBytes } from "@cresset/crypto";
import { bytesOf, withRoomFor, wordsOf } from "./epoch-votes.ts";

/** The source and the target of each validator's vote with the highest target, in 8 bytes a validator. */
export class LatestVotes {
  /** The target plus one, and then the source, so that both come with one cache miss. */
  private constructor(private words: Uint32Array) {}

  /** Gives also the epoch that was passed to `encode`. */
  static decode(bytes: Uint8Array | undefined): { latest: LatestVotes; epoch: number | undefined } {
    const words = wordsOf(bytes ?? new Uint8Array(0));
    return { latest: new LatestVotes(words.subarray(1)), epoch: words.at(0) };
  }

  encode(epoch: number): Uint8Array {
    return concatBytes([bytesOf(Uint32Array.of(epoch)), bytesOf(this.words)]);
  }

  /** -1 for one that has not voted. */
  targetOf(validator: number): number {
    return 2 * validator + 1 < this.words.length ? this.words[2 * validator] - 1 : -1;
  }

  sourceOf(validator: number): number {
    return this.words[2 * validator + 1];
  }

  note(voters: ArrayLike<number>, source: number, target: number): void {
    for (let at = 0; at < voters.length; at++) {
      const validator = voters[at];
      if (target <= this.targetOf(validator)) continue;
      this.words = withRoomFor(this.words, 2 * validator + 1);
      this.words[2 * validator] = target + 1;
      this.words[2 * validator + 1] = source;
    }
  }
}
