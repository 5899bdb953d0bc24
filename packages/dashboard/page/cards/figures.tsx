import type { VNode } from "preact";
import type { Status } from "../../src/status.ts";
import { counted, percent, shortHex, whole } from "../format.ts";

export function Figures({ status: { time, sync, finality, peers, peerCount } }: { status: Status }): VNode {
  const epoch = Math.floor(time.slot / time.slotsPerEpoch);
  const inbound = peers.filter(({ direction }) => direction === "inbound").length;
  const turnout = finality.turnout.at(-2);
  const figures = [
    ["Head slot", whole(sync.headSlot), shortHex(sync.headRoot)],
    ["Epoch", whole(epoch), `slot ${(time.slot % time.slotsPerEpoch) + 1} of ${time.slotsPerEpoch}`],
    ["Justified", whole(finality.justifiedEpoch), `${counted(epoch - finality.justifiedEpoch, "epoch")} ago`],
    ["Finalized", whole(finality.finalizedEpoch), `${counted(epoch - finality.finalizedEpoch, "epoch")} ago`],
    [
      "Participation",
      turnout ? percent(turnout.share) : "–",
      turnout ? `in epoch ${whole(turnout.epoch)}` : "no whole epoch yet",
    ],
    ["Peers", whole(peerCount), `${inbound} in, ${peers.length - inbound} out`],
  ];
  return (
    <dl class="figures">
      {figures.map(([label, value, note]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd class="value">{value}</dd>
          <dd class="muted">{note}</dd>
        </div>
      ))}
    </dl>
  );
}
