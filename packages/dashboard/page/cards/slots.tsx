import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { SlotView, Status } from "../../src/status.ts";
import { Card, Legend } from "../elements.tsx";
import { foreign, millis, shortHex, whole } from "../format.ts";

const WORDS = {
  block: "Block",
  late: "Late block",
  empty: "No block",
  orphaned: "Orphaned",
  current: "Awaited",
  unknown: "Not known",
  future: "To come",
} as const;

function kindOf({ state, arrivedAt = 0 }: SlotView, deadline: number): keyof typeof WORDS {
  return state === "block" && arrivedAt > deadline ? "late" : state;
}

function Details({ view, word }: { view: SlotView; word: string }): VNode {
  const { slot, root, proposer, isWatched, arrivedAt, importedAt, engineMs, blobs, graffiti } = view;
  const facts = {
    [`Slot ${whole(slot)}`]: root === undefined ? word : `${word} ${shortHex(root)}`,
    Proposer: proposer === undefined ? "–" : `${proposer}${isWatched ? " (yours)" : ""}`,
    Arrived: arrivedAt === undefined ? "–" : millis(arrivedAt),
    Imported: importedAt === undefined ? "–" : millis(importedAt),
    Engine: engineMs === undefined ? "–" : millis(engineMs),
    Blobs: blobs ?? "–",
    Graffiti: graffiti ? <bdi>{foreign(graffiti)}</bdi> : "–",
  };
  return (
    <dl class="facts">
      {Object.entries(facts).map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Slots({ status: { slots, time } }: { status: Status }): VNode {
  const [chosen, setChosen] = useState<number | undefined>(undefined);
  const shown =
    slots.find(({ slot }) => slot === chosen) ?? slots.findLast(({ state }) => state === "block") ?? slots[0];

  // The grid is one stop for Tab, and the arrows move within it.
  function onKeyDown(event: KeyboardEvent & { currentTarget: HTMLElement }): void {
    const grid = event.currentTarget.parentElement;
    if (event.key === "Escape") setChosen(undefined);
    if (grid === null) return;
    const perRow = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -perRow, ArrowDown: perRow }[event.key];
    const target =
      step === undefined ? undefined : grid.children[[...grid.children].indexOf(event.currentTarget) + step];
    if (step !== undefined) event.preventDefault();
    if (!(target instanceof HTMLElement)) return;
    target.click();
    target.focus();
  }

  return (
    <Card title="Recent slots" width="full" note={`${whole(slots[0].slot)} to ${whole(time.slot)}`}>
      <div class="slot-grid">
        {slots.map((view) => {
          const kind = kindOf(view, time.voteDeadlineMs);
          return (
            <button
              key={view.slot}
              type="button"
              class={`slot ${kind}${view.isWatched ? " ours" : ""}`}
              aria-label={`Slot ${view.slot}: ${WORDS[kind]}`}
              aria-pressed={view === shown}
              tabIndex={view === shown ? 0 : -1}
              onClick={() => setChosen(view.slot === chosen ? undefined : view.slot)}
              onKeyDown={onKeyDown}
            />
          );
        })}
      </div>
      <Legend
        items={[
          ["slot block", WORDS.block],
          ["slot late", WORDS.late],
          ["slot empty", WORDS.empty],
          ["slot orphaned", WORDS.orphaned],
          ["slot block ours", "Your validator's"],
        ]}
      />
      <Details view={shown} word={WORDS[kindOf(shown, time.voteDeadlineMs)]} />
    </Card>
  );
}
