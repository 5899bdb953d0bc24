import type { VNode } from "preact";
import type { Status } from "../../src/status.ts";
import { Chart } from "../chart.tsx";
import { Card, Empty } from "../elements.tsx";
import { millis, percent } from "../format.ts";
import type { Theme } from "../use-theme.ts";

const SLOTS_CHARTED = 64;

export function Arrivals({ status: { slots, time }, theme }: { status: Status; theme: Theme }): VNode {
  const past = slots.filter(({ slot }) => slot <= time.slot).slice(-SLOTS_CHARTED);
  const times = past.flatMap(({ arrivedAt }) => arrivedAt ?? []).sort((left, right) => left - right);
  const summary = times.length === 0 ? "" : `Half came within ${millis(times[Math.floor(times.length / 2)])}`;
  return (
    <Card title="Block arrival" width="half" note={summary}>
      {times.length === 0 ? (
        <Empty>No block has come in its own slot yet.</Empty>
      ) : (
        <Chart
          summary={summary}
          theme={theme}
          xLabel="Slot"
          xs={past.map(({ slot }) => slot)}
          format={millis}
          top={(highest) => 1.1 * highest}
          series={[
            {
              label: "Imported",
              colour: "--accent-soft",
              shape: "bars",
              values: past.map((each) => each.importedAt ?? null),
            },
            { label: "Arrived", colour: "--accent", shape: "bars", values: past.map((each) => each.arrivedAt ?? null) },
            { label: "Votes due", colour: "--warn", shape: "limit", values: past.map(() => time.voteDeadlineMs) },
          ]}
        />
      )}
    </Card>
  );
}

export function Participation({ status: { finality }, theme }: { status: Status; theme: Theme }): VNode {
  const finished = finality.turnout.slice(0, -1);
  const current = finality.turnout.at(-1);
  const summary = current === undefined ? "" : `${percent(current.share)} so far in this epoch`;
  return (
    <Card title="Participation" width="half" note={summary}>
      {finished.length === 0 ? (
        <Empty>The first epoch is under way.</Empty>
      ) : (
        <Chart
          summary={summary}
          theme={theme}
          xLabel="Epoch"
          xs={finished.map(({ epoch }) => epoch)}
          format={(share) => `${Number((100 * share).toFixed(1))}%`}
          top={() => 1.03}
          series={[
            { label: "Stake voting", colour: "--good", shape: "area", values: finished.map(({ share }) => share) },
            { label: "Needed for finality", colour: "--warn", shape: "limit", values: finished.map(() => 2 / 3) },
          ]}
        />
      )}
    </Card>
  );
}
