import { systemClock } from "@cresset/spec";
import { showProgressOn } from "@cresset/sync";
import { type Logger, levels, pino } from "pino";
import type { ValuesOf } from "../flags/flag.ts";
import { type LOG_FILE_FLAGS, type LOG_FLAGS, logFileOptionsOf } from "../flags/log-flags.ts";
import { LogFile } from "./log-file.ts";
import { ProgressBars } from "./progress-bars.ts";
import { Repeats } from "./repeats.ts";
import { asTextLine, showsColour } from "./text-line.ts";

export type LogValues = ValuesOf<typeof LOG_FLAGS & typeof LOG_FILE_FLAGS>;

const fileWriters = new WeakMap<Logger, (jsonLine: string) => void>();

function pinoLevel(level: NonNullable<LogValues["debugLevel"]>): string {
  return level === "crit" ? "fatal" : level;
}

function rankOf(jsonLine: string): number {
  return levels.values[jsonLine.slice('{"level":"'.length, jsonLine.indexOf('",'))];
}

/** `name` is that of the log's file, if the flags ask for one. */
export function createLogger(values: LogValues, output: NodeJS.WriteStream = process.stdout, name = "cresset"): Logger {
  const { debugLevel = "info", logFormat = "text", logfileDebugLevel = debugLevel, logfileFormat = "text" } = values;
  const [shown, filed] = [debugLevel, logfileDebugLevel].map((level) => levels.values[pinoLevel(level)]);
  // A closed pipe or a full disk under the log must not stop the node.
  output.on("error", () => {});
  const hasScreen = output.isTTY && output.columns > 0 && process.env.TERM !== "dumb";
  const bars = hasScreen && logFormat === "text" ? new ProgressBars(output) : undefined;
  const inColour = showsColour(output);
  const fileOptions = logFileOptionsOf(values, `${name}.log`);
  const file =
    fileOptions && new LogFile(fileOptions, (cause) => logger.warn({ cause }, "The log's file cannot be written"));
  const toFile = (line: string): void => file?.write(logfileFormat === "json" ? line : asTextLine(line));

  const repeats = new Repeats((line) => {
    if (rankOf(line) >= shown) (bars ?? output).write(logFormat === "json" ? line : asTextLine(line, inColour));
    if (rankOf(line) >= filed) toFile(line);
  }, systemClock);
  process.once("beforeExit", () => repeats.flush());
  const logger: Logger = pino(
    {
      level: levels.labels[Math.min(shown, filed)],
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write: (line) => repeats.add(line) },
  );
  fileWriters.set(logger, toFile);
  if (bars !== undefined && shown <= levels.values.info) showProgressOn(logger, bars);
  return logger;
}

/** What ends a command goes to standard error, and this puts it in the log's file too. */
export function fileLastWords(logger: Logger, msg: string): void {
  fileWriters.get(logger)?.(`${JSON.stringify({ level: "fatal", time: new Date().toISOString(), msg })}\n`);
}
