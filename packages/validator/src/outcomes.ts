import { ApiError } from "@cresset/api";
import { describeError } from "@cresset/spec";

export const DUTY_NAMES = [
  "proposal",
  "reveal",
  "attestation",
  "aggregate",
  "sync_message",
  "contribution",
  "payload_vote",
] as const;

export type DutyName = (typeof DUTY_NAMES)[number];

/** How one kind of duty went in one slot, for all of our validators together. */
export interface DutyOutcome {
  readonly duty: DutyName;
  readonly slot: number;
  /** Messages that the node took. */
  readonly published: number;
  /** One reason for each message or step that failed. */
  readonly failures: readonly string[];
}

/** Counts what a duty achieves, so that one validator's failure never ends the work of the others. */
export class Tally {
  published = 0;
  readonly failures: string[] = [];

  /** Gives undefined if `step` fails. */
  async attempt<T>(step: () => Promise<T>): Promise<T | undefined> {
    try {
      return await step();
    } catch (error) {
      this.failures.push(describeError(error));
      return undefined;
    }
  }

  /** Makes a message of each signature, and counts each refusal to sign. */
  signed<T>(results: readonly (Uint8Array | Error)[], build: (signature: Uint8Array, index: number) => T): T[] {
    return results.flatMap((result, index) => {
      if (!(result instanceof Error)) return [build(result, index)];
      this.failures.push(result.message);
      return [];
    });
  }

  async publish<T>(messages: readonly T[], send: (messages: readonly T[]) => Promise<unknown>): Promise<void> {
    if (messages.length === 0) return;
    try {
      await send(messages);
      this.published += messages.length;
    } catch (error) {
      const refused = error instanceof ApiError ? error.failures.map((failure) => failure.message) : [];
      const reasons = refused.length > 0 ? refused.slice(0, messages.length) : messages.map(() => describeError(error));
      this.failures.push(...reasons);
      this.published += messages.length - reasons.length;
    }
  }
}
