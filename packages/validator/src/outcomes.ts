import { ApiError } from "@cresset/api";
import { describeError } from "@cresset/spec";
import type { Signing } from "./signing/requests.ts";

/** Messages leave in batches of this many, so that the first are on their way while the last are being signed. */
const MESSAGES_PER_REQUEST = 128;
/** The longest that a signed message waits for others, whose signer may be slow. */
const MAX_WAIT_MS = 50;

export const DUTY_NAMES = [
  "proposal",
  "reveal",
  "attestation",
  "aggregate",
  "sync_message",
  "contribution",
  "payload_vote",
  "preferences",
  "registration",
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

  /** For a step on which `count` messages depend. It throws, and `attempt` then counts the last of them. */
  failAll(count: number, error: unknown): never {
    this.failures.push(...Array<string>(count - 1).fill(describeError(error)));
    throw error;
  }

  /** Makes a message of each signature and sends it on, and counts each refusal to sign. */
  async publishSigned<T>(
    signings: readonly Signing[],
    build: (signature: Uint8Array, index: number) => T,
    send: (messages: readonly T[]) => Promise<unknown>,
  ): Promise<void> {
    const [ready, sending]: [T[], Promise<void>[]] = [[], []];
    let timer: NodeJS.Timeout | undefined;
    const flush = (): void => {
      clearTimeout(timer);
      timer = undefined;
      sending.push(this.publish(ready.splice(0), send));
    };
    const collect = async (signing: Signing, index: number): Promise<void> => {
      const result = await signing;
      if (result instanceof Error) this.failures.push(result.message);
      else if (ready.push(build(result, index)) === MESSAGES_PER_REQUEST) flush();
      else timer ??= setTimeout(flush, MAX_WAIT_MS);
    };
    await Promise.all(signings.map(collect));
    flush();
    await Promise.all(sending);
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
