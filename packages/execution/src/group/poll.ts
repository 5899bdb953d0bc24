import type { Cancel, Clock } from "@cresset/spec";
import { EngineError } from "../engine.ts";
import type { HttpEngine } from "../http/http-engine.ts";
import type { Member } from "./member.ts";

export interface Answer<Result> {
  readonly member: Member;
  readonly result: Result;
}

export interface Question<Result> {
  ask(engine: HttpEngine): Promise<Result>;
  /** Once such an answer is in, the others have `graceMs` more. Otherwise they have their whole time limit. */
  readonly hurry?: { after(result: Result): boolean; readonly graceMs: number };
  /** For an answer that comes when the poll has ended. */
  onLate?(answer: Answer<Result>): void;
}

export interface Poll<Result> {
  /** In the order of the members. */
  readonly answers: Answer<Result>[];
  readonly errors: unknown[];
}

/** Asks all members at once. One that was failing beforehand is waited for only while nobody else has answered. */
export function poll<Result>(
  members: readonly Member[],
  clock: Clock,
  question: Question<Result>,
): Promise<Poll<Result>> {
  const open = new Set(members);
  const awaited = new Set(members.filter((member) => member.isResponsive));
  const hasResponsive = awaited.size > 0;
  const results = new Map<Member, Result>();
  const errors: unknown[] = [];
  let cancelGrace: Cancel | undefined;
  let hasEnded = false;

  return new Promise((resolve) => {
    const end = (): void => {
      hasEnded = true;
      cancelGrace?.();
      const answers = [...results].map(([member, result]) => ({ member, result }));
      resolve({ answers: answers.sort((a, b) => members.indexOf(a.member) - members.indexOf(b.member)), errors });
    };
    const take = (member: Member, result: Result): void => {
      if (hasEnded) {
        question.onLate?.({ member, result });
        return;
      }
      results.set(member, result);
      if (question.hurry?.after(result)) cancelGrace ??= clock.at(clock.now() + question.hurry.graceMs, end);
    };
    const settle = (member: Member): void => {
      open.delete(member);
      awaited.delete(member);
      if (!hasEnded && (open.size === 0 || (awaited.size === 0 && results.size > 0))) end();
    };
    for (const member of members) {
      member
        .call(question.ask, hasResponsive)
        .then((result) => take(member, result))
        .catch((error) => errors.push(error))
        .finally(() => settle(member));
    }
  });
}

/** The error to throw when no member has answered. */
export function combinedError(errors: readonly unknown[]): unknown {
  const failures = errors.filter((error) => error instanceof EngineError);
  if (failures.length < errors.length) return errors.find((error) => !(error instanceof EngineError));
  const [{ failure, code }] = failures;
  return new EngineError(failure, failures.map(({ message }) => message).join(". "), code);
}
