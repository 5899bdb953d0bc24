import { showProgressOn } from "@cresset/sync";
import { type Logger, pino } from "pino";
import { ProgressBars } from "./progress-bars.ts";

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "crit"] as const;
export const LOG_FORMATS = ["text", "json"] as const;

export interface LogOptions {
  readonly debugLevel?: (typeof LOG_LEVELS)[number];
  readonly logFormat?: (typeof LOG_FORMATS)[number];
}

/** Text from outside must not break a line, move the cursor or turn the writing round. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

function formatValue(value: unknown): string {
  return typeof value === "string" && /^[^\s"=]+$/.test(value) ? value : JSON.stringify(value);
}

export function asTextLine(jsonLine: string): string {
  const { time, level, msg = "", ...fields } = JSON.parse(jsonLine);
  const pairs = Object.entries(fields).map(([key, value]) => `${key}=${formatValue(value)}`);
  return `${printable([time, level.toUpperCase().padEnd(5), msg.padEnd(10), ...pairs].join(" ").trimEnd())}\n`;
}

export function createLogger(
  { debugLevel = "info", logFormat = "text" }: LogOptions,
  output: NodeJS.WriteStream = process.stdout,
): Logger {
  // A closed pipe or a full disk under the log must not stop the node.
  output.on("error", () => {});
  const hasScreen = output.isTTY && output.columns > 0 && process.env.TERM !== "dumb";
  const bars = hasScreen && logFormat === "text" ? new ProgressBars(output) : undefined;
  const logger = pino(
    {
      level: debugLevel === "crit" ? "fatal" : debugLevel,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write: (line) => (bars ?? output).write(logFormat === "json" ? line : asTextLine(line)) },
  );
  if (bars !== undefined && logger.isLevelEnabled("info")) showProgressOn(logger, bars);
  return logger;
}
