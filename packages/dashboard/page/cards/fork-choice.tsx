import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { Status, TreeNode } from "../../src/status.ts";
import { Card, Legend } from "../elements.tsx";
import { counted, percent, shortHex, whole } from "../format.ts";

const [STEP_X, STEP_Y, MARGIN] = [46, 34, 30];
const SLOTS_BETWEEN_LABELS = 4;

/** The head's chain is row 0. A side branch goes on in its parent's row, and each further one gets a new row. */
function rowsOf(tree: readonly TreeNode[]): Map<string, number> {
  const rows = new Map<string, number>();
  const tips: { root: string; slot: number }[] = [];
  for (const node of tree.toSorted((left, right) => left.slot - right.slot)) {
    const continued = tips.findIndex(({ root }) => root === node.parent);
    const row = node.isCanonical ? -1 : continued >= 0 ? continued : tips.length;
    if (row >= 0) tips[row] = node;
    rows.set(node.root, row + 1);
  }
  return rows;
}

export function ForkChoice({ status: { tree, sync } }: { status: Status }): VNode {
  const box = useRef<HTMLElement>(null);
  const rows = rowsOf(tree);
  const slots = tree.map(({ slot }) => slot);
  const [first, last] = [Math.min(...slots), Math.max(...slots)];
  const place = ({ slot, root }: TreeNode): [number, number] => [
    MARGIN + (slot - first) * STEP_X,
    46 + (rows.get(root) ?? 0) * STEP_Y,
  ];
  const branches = Math.max(...rows.values());
  const note =
    branches === 0 ? "One chain, with no rival" : `${branches} side ${branches === 1 ? "branch" : "branches"}`;
  useEffect(() => box.current?.scrollTo({ left: box.current.scrollWidth }), [last - first]);
  return (
    <Card title="Fork choice" width="full" note={note}>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: what scrolls must take the focus, or a keyboard cannot scroll it */}
      <section class="scroll" ref={box} aria-label="The tree of recent blocks" tabIndex={0}>
        <svg
          class="tree"
          width={2 * MARGIN + (last - first) * STEP_X}
          height={78 + branches * STEP_Y}
          role="img"
          aria-label={`${counted(tree.length, "block")}. ${note}`}
        >
          {tree.map((node) => {
            const parent = tree.find(({ root }) => root === node.parent);
            const [x, y] = place(node);
            const [fromX, fromY] = parent === undefined ? [x - MARGIN, y] : place(parent);
            return (
              <path
                key={node.root}
                class={node.isCanonical ? "canonical" : "side"}
                d={`M${fromX} ${fromY}C${fromX + STEP_X / 2} ${fromY} ${fromX + STEP_X / 4} ${y} ${Math.min(x, fromX + STEP_X)} ${y}H${x}`}
              />
            );
          })}
          {tree.map((node) => {
            const [x, y] = place(node);
            const isHead = node.root === sync.headRoot;
            const isLabelled =
              node.isCanonical && node.slot % SLOTS_BETWEEN_LABELS === 0 && sync.headSlot - node.slot > 1;
            return (
              <g key={node.root}>
                <title>{`Slot ${whole(node.slot)}, ${shortHex(node.root)}, ${node.validity}, backed by ${percent(node.weight)} of the stake`}</title>
                <circle
                  cx={x}
                  cy={y}
                  r={isHead ? 10 : 7}
                  class={`${node.isCanonical ? "canonical" : "side"} ${node.validity}`}
                />
                {(isHead || isLabelled) && (
                  <text x={x} y={22} class={isHead ? "head" : undefined}>
                    {isHead ? "head" : whole(node.slot)}
                  </text>
                )}
                <text x={x} y={y + 22} class="weight">{`${Math.round(100 * node.weight)}%`}</text>
              </g>
            );
          })}
        </svg>
      </section>
      <Legend
        items={[
          ["dot canonical", "Head's chain, with the stake behind each block"],
          ["dot side", "Side branch"],
          ["dot optimistic", "Not verified"],
          ["dot invalid", "Invalid"],
        ]}
      />
    </Card>
  );
}
