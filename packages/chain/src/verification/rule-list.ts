import { ignore, type Refusal, type Wait } from "@cresset/spec";
import { StateUnavailable } from "../states/state-errors.ts";

/** A refusal takes its name from the rule that made it. */
export type Objection = Omit<Refusal, "rule"> | Wait;
export type Outcome = Objection | undefined;
/** Lists and the most that each may hold, by what they are called. */
export type Limits = Readonly<Record<string, readonly [readonly unknown[], number]>>;
export type Rule<Candidate> = (candidate: Candidate) => Outcome | Promise<Outcome>;

export function rejectUnless(holds: boolean, detail?: string): Outcome {
  return holds ? undefined : { kind: "reject", detail };
}

export function ignoreUnless(holds: boolean, detail?: string): Outcome {
  return holds ? undefined : { kind: "ignore", detail };
}

/** Rejects if any list is longer than its limit. Gloas's progressive lists have none of their own. */
export function rejectIfOver(limits: Limits): Outcome {
  const over = Object.entries(limits).find(([, [list, limit]]) => list.length > limit);
  return over && { kind: "reject", detail: `${over[1][0].length} ${over[0]}, where the limit is ${over[1][1]}` };
}

/** The first objection among the rules `names`, in their order. */
export async function applyRules<Name extends string, Candidate>(
  rules: Readonly<Record<Name, Rule<Candidate>>>,
  names: readonly Name[],
  candidate: Candidate,
): Promise<Refusal | Wait | undefined> {
  for (const rule of names) {
    const outcome = await rules[rule](candidate);
    if (outcome !== undefined) return outcome.kind === "wait" ? outcome : { ...outcome, rule };
  }
  return undefined;
}

/** Turns the lack of a state into a verdict. Any other error is thrown again. */
export function ignoreForLackOfState(error: unknown): Refusal {
  if (error instanceof StateUnavailable) return ignore(`state_${error.reason}`, error.message);
  throw error;
}
