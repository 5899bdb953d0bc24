// A signed message from an API caller is judged by its gossip rules, and broadcast if it passes them.
import { setImmediate as nextTurn } from "node:timers/promises";
import { ApiError, type IndexedFailure } from "@cresset/api";
import type { Verdict } from "@cresset/spec";
import { describeVerdict } from "./refusals.ts";

export interface Submission<Message, Accepted> {
  judge(message: Message): Promise<Verdict<Accepted>>;
  broadcast(message: Message, accepted: Accepted): Promise<unknown>;
}

/** A block's signatures wait behind no more than this many from one request. */
const MESSAGES_AT_ONCE = 64;

/** Gives the reason if the message was refused. */
async function submit<Message, Accepted>(
  message: Message,
  { judge, broadcast }: Submission<Message, Accepted>,
): Promise<string | undefined> {
  const verdict = await judge(message);
  if (verdict.kind === "accept") return void (await broadcast(message, verdict.value));
  // Clients send the same message to several nodes, so one that we have, and have passed on, is no failure.
  return verdict.kind === "ignore" && verdict.rule.endsWith("_already_seen") ? undefined : describeVerdict(verdict);
}

export async function submitOne<Message, Accepted>(
  message: Message,
  submission: Submission<Message, Accepted>,
): Promise<void> {
  const reason = await submit(message, submission);
  if (reason !== undefined) throw new ApiError(400, `The message was refused: ${reason}`);
}

/** Judges each message alone: the good ones count, whatever comes with them. */
export async function submitEach<Message, Accepted>(
  messages: readonly Message[],
  submission: Submission<Message, Accepted>,
): Promise<void> {
  const failures: IndexedFailure[] = [];
  for (let first = 0; first < messages.length; first += MESSAGES_AT_ONCE) {
    const batch = messages.slice(first, first + MESSAGES_AT_ONCE);
    const reasons = await Promise.all(batch.map((each) => submit(each, submission)));
    for (const [offset, message] of reasons.entries()) {
      if (message !== undefined) failures.push({ index: first + offset, message });
    }
    // Messages that are refused without a signature check never leave this thread.
    await nextTurn();
  }
  if (failures.length > 0) throw new ApiError(400, `${failures.length} of ${messages.length} were refused`, failures);
}
