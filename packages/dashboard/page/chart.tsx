import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { whole } from "./format.ts";
import type { Theme } from "./use-theme.ts";

const HEIGHT = 170;

export interface Series {
  readonly label: string;
  /** The name of a colour in the style sheet. */
  readonly colour: string;
  readonly shape: "bars" | "area" | "limit";
  readonly values: readonly (number | null)[];
}

export interface ChartProps {
  /** What a reader who cannot see it is told. */
  readonly summary: string;
  readonly xLabel: string;
  readonly xs: readonly number[];
  readonly series: readonly Series[];
  readonly format: (value: number) => string;
  /** The top of the scale, given the highest value. */
  readonly top: (highest: number) => number;
  readonly theme: Theme;
}

function optionsOf({ xLabel, series, format, top }: ChartProps, width: number): uPlot.Options {
  const colour = (name: string): string => getComputedStyle(document.documentElement).getPropertyValue(name);
  const axis: uPlot.Axis = {
    stroke: colour("--muted"),
    font: "11px system-ui, sans-serif",
    ticks: { show: false },
    grid: { stroke: colour("--line"), width: 1 },
  };
  const wholeSteps = [1, 2, 4, 8, 16, 32, 64];
  return {
    width,
    height: HEIGHT,
    padding: [8, 16, 0, 0],
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: {
      x: { time: false, range: (_, least, most) => [least - 0.6, most + 0.6] },
      y: { range: (_, _least, most) => [0, top(most ?? 0)] },
    },
    axes: [
      {
        ...axis,
        grid: { show: false },
        size: 28,
        space: 80,
        incrs: wholeSteps,
        values: (_, ticks) => ticks.map(whole),
      },
      { ...axis, size: 54, space: 32, values: (_, ticks) => ticks.map(format) },
    ],
    series: [
      { label: xLabel, value: (_, value) => (value === null ? "" : whole(value)) },
      ...series.map(
        ({ label, colour: name, shape }): uPlot.Series => ({
          label,
          stroke: colour(name),
          fill: shape === "limit" ? undefined : colour(name) + (shape === "area" ? "26" : ""),
          width: shape === "bars" ? 0 : 1.5,
          dash: shape === "limit" ? [5, 4] : undefined,
          paths: shape === "bars" ? uPlot.paths.bars?.({ size: [0.7, 14] }) : undefined,
          points: { show: shape === "area", size: 5, fill: colour(name) },
          value: (_, value) => (value === null ? "" : format(value)),
        }),
      ),
    ],
  };
}

export function Chart(props: ChartProps): VNode {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const data: uPlot.AlignedData = [[...props.xs], ...props.series.map(({ values }) => [...values])];
  // A canvas takes its colours once, so a change of theme makes it anew.
  useEffect(() => {
    const element = box.current;
    if (element === null) return;
    const made = new uPlot(optionsOf(props, element.clientWidth), data, element);
    const resizes = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizes.observe(element);
    plot.current = made;
    return () => {
      resizes.disconnect();
      made.destroy();
    };
  }, [props.theme]);
  useEffect(() => plot.current?.setData(data));
  return <div class="chart" ref={box} role="img" aria-label={props.summary} />;
}
