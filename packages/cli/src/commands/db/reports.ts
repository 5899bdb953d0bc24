import type { Inspection, Savings } from "@cresset/node";
import { printable } from "../../logs/text-line.ts";

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];
const MAX_LISTED = 50;

export function print(...lines: string[]): void {
  for (const line of lines) console.log(printable(line));
}

export function formatBytes(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}

/** Ascending numbers, as `0..3, 7`. */
export function formatRuns(numbers: readonly number[]): string {
  const starts = numbers.filter((number, at) => numbers[at - 1] !== number - 1);
  const ends = numbers.filter((number, at) => numbers[at + 1] !== number + 1);
  return starts.map((start, at) => (start === ends[at] ? `${start}` : `${start}..${ends[at]}`)).join(", ");
}

export function printSome(lines: readonly string[]): void {
  print(...lines.slice(0, MAX_LISTED));
  if (lines.length > MAX_LISTED) print(`and ${lines.length - MAX_LISTED} more`);
}

export function printSavings({ bytesBefore, bytesAfter }: Savings): void {
  print(`The database had ${formatBytes(bytesBefore)}, and has ${formatBytes(bytesAfter)}.`);
}

export function printInspection({
  folder,
  format,
  network,
  keeps,
  missingSlots,
  holdings,
  bytesByFolder,
}: Inspection): void {
  const extras = {
    archive: "all states",
    allBlocks: "all blocks",
    payloads: "transactions",
    sidecars: "all columns and blobs",
  };
  const kept = Object.entries(extras).flatMap(([kind, words]) => (Reflect.get(keeps, kind) ? [words] : []));
  const row = (kind: string, count: string, slots: string, size: string): string =>
    `${kind.padEnd(40)}${count.padStart(10)}  ${slots.padEnd(22)}${size.padStart(10)}`.trimEnd();
  const total = Object.values(bytesByFolder).reduce((sum, bytes) => sum + bytes, 0);
  print(
    `${folder}: ${network}, format ${format}`,
    `Keeps: ${kept.join(", ") || "only what the network asks for"}`,
    `Lacks the blocks of slots: ${missingSlots.map((range) => range.join("..")).join(", ") || "none"}`,
    "",
    row("Kind", "Count", "Slots", "Size"),
    ...holdings.map(({ kind, count, firstSlot, lastSlot, bytes }) =>
      row(kind, `${count}`, `${firstSlot}..${lastSlot}`, bytes === undefined ? "" : formatBytes(bytes)),
    ),
    "",
    ...Object.entries({ ...bytesByFolder, total }).map(([kind, bytes]) =>
      row(`On disk: ${kind}`, "", "", formatBytes(bytes)),
    ),
  );
}
