import type { VNode } from "preact";
import type { Status } from "../../src/status.ts";
import type { Live } from "../use-live.ts";

const MARKS = { good: "✓", warn: "!", bad: "✕", plain: "…" } as const;

function verdictOf({ data, isGone, heardAt }: Live<Status>): {
  tone: keyof typeof MARKS;
  sentence: string;
  advice?: string;
} {
  if (isGone) {
    const since = heardAt === undefined ? "" : `What is shown is from ${new Date(heardAt).toLocaleTimeString()}. `;
    return { tone: "bad", sentence: "The node is not answering.", advice: `${since}This page keeps trying.` };
  }
  if (data === undefined) return { tone: "plain", sentence: "Asking the node…" };
  const worst = data.problems.at(0);
  return {
    tone: worst === undefined ? "good" : worst.severity === "error" ? "bad" : "warn",
    sentence: data.health,
    advice: worst?.advice,
  };
}

export function Health({ live }: { live: Live<Status> }): VNode {
  const { tone, sentence, advice } = verdictOf(live);
  const others = live.isGone ? [] : (live.data?.problems.slice(1) ?? []);
  return (
    <section class={`health ${tone}`} aria-label="Health">
      <span class="mark" aria-hidden="true">
        {MARKS[tone]}
      </span>
      <div>
        <p class="sentence" role="status">
          {sentence}
        </p>
        {advice !== undefined && <p class="muted">{advice}</p>}
        {others.map((problem) => (
          <p key={problem.code} class="other">
            {problem.sentence} <span class="muted">{problem.advice}</span>
          </p>
        ))}
      </div>
    </section>
  );
}
