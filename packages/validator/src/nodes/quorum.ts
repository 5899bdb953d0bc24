import { type Clock, describeError, sleepUntil } from "@cresset/spec";
import { within } from "../abort.ts";
import type { NodeLink } from "./node-link.ts";
import type { Answered, NodeSet, Request } from "./node-set.ts";

export interface Question<T> {
  readonly request: Request<T>;
  /** Nodes agree if this is the same for their answers. It is also what a log shows. */
  opinionOf(value: T): string;
  /** Unix milliseconds. */
  readonly giveUpAt: number;
  /** Whether to ask a node again, for as long as there is no agreement. */
  readonly repeats: boolean;
  /** Told of each node's stand once the quorum is known, also of those that answer after that. */
  onStand(node: NodeLink, dissent: { readonly theirs: string; readonly agreed: string } | undefined): void;
}

export interface Poll<T> {
  /** At least a quorum, the best node first. Empty if there was no agreement. */
  readonly agreed: readonly Answered<T>[];
  /** Each node's latest answer, the best node first. */
  readonly answers: readonly Answered<T>[];
  /** Who said what. */
  describe(): string;
}

/** Asks all nodes at once, and ends as soon as enough of them agree. */
export async function poll<T>(
  nodes: NodeSet,
  clock: Clock,
  question: Question<T>,
  signal: AbortSignal,
): Promise<Poll<T>> {
  const answers = new Map<NodeLink, Answered<T> & { readonly opinion: string }>();
  const failures = new Map<NodeLink, string>();
  let agreed: string | undefined;

  function tellStand(node: NodeLink, theirs: string): void {
    if (agreed !== undefined) question.onStand(node, theirs === agreed ? undefined : { theirs, agreed });
  }

  function take(node: NodeLink, value: T): void {
    const opinion = question.opinionOf(value);
    tellStand(node, opinion);
    if (agreed !== undefined) return;
    answers.set(node, { node, value, opinion });
    if ([...answers.values()].filter((each) => each.opinion === opinion).length < nodes.quorum) return;
    agreed = opinion;
    for (const each of answers.values()) tellStand(each.node, each.opinion);
  }

  await within(signal, async (ended) => {
    async function keepAsking(node: NodeLink): Promise<void> {
      do {
        try {
          take(node, await node.call(question.request, signal));
        } catch (error) {
          if (agreed === undefined) answers.delete(node);
          failures.set(node, describeError(error));
        }
        if (agreed !== undefined) ended.abort();
        if (question.repeats) await sleepUntil(clock, clock.now() + nodes.patienceMs / 2, ended.signal);
      } while (question.repeats && !ended.signal.aborted);
    }
    const asking = Promise.all(nodes.ranked().map(keepAsking));
    // A duty that starts late still gets one try.
    const giveUpAt = Math.max(question.giveUpAt, clock.now() + nodes.patienceMs);
    await Promise.race([asking, sleepUntil(clock, giveUpAt, ended.signal)]);
    ended.abort();
  });

  const ranked = nodes.ranked().flatMap((node) => answers.get(node) ?? []);
  const standOf = (node: NodeLink): string =>
    answers.get(node)?.opinion ??
    `nothing (${failures.get(node) ?? (node.health === "other_chain" ? "on another chain" : "no answer")})`;
  return {
    agreed: ranked.filter(({ opinion }) => opinion === agreed),
    answers: ranked,
    describe: () => nodes.all.map((node) => `${node.name} says ${standOf(node)}`).join("; "),
  };
}
