import type { LogFileOptions } from "../logs/log-file.ts";
import { inGroup, requireWith, single, type ValuesOf } from "./flag.ts";
import { integer, oneOf, path } from "./parsers.ts";

const LEVELS = ["trace", "debug", "info", "warn", "error", "crit"] as const;
const FORMATS = ["text", "json"] as const;
const DEFAULTS = { megabytes: 200, olderFiles: 10 } as const;

export const LOG_FLAGS = inGroup("Logs", {
  debugLevel: single("LEVEL", oneOf(LEVELS), `${LEVELS.join(", ")} (default: info)`),
  logFormat: single("FORMAT", oneOf(FORMATS), "text or json (default: text)"),
});

export const LOG_FILE_FLAGS = inGroup("Logs", {
  logfileDir: single("DIR", path, "Also write the log to rotated files in this folder"),
  logfileDebugLevel: single("LEVEL", oneOf(LEVELS), "The level of those files (default: --debug-level)"),
  logfileFormat: single("FORMAT", oneOf(FORMATS), "Their format, text or json (default: text)"),
  logfileMaxSize: single(
    "MB",
    integer(1, 100_000),
    `The size at which one is rotated (default: ${DEFAULTS.megabytes})`,
  ),
  logfileMaxNumber: single("COUNT", integer(1, 1000), `How many older ones are kept (default: ${DEFAULTS.olderFiles})`),
});

export function logFileOptionsOf(values: ValuesOf<typeof LOG_FILE_FLAGS>, name: string): LogFileOptions | undefined {
  const { logfileDir: folder, logfileMaxSize = DEFAULTS.megabytes, logfileMaxNumber = DEFAULTS.olderFiles } = values;
  requireWith(values, "logfileDir", ["logfileDebugLevel", "logfileFormat", "logfileMaxSize", "logfileMaxNumber"]);
  return folder === undefined
    ? undefined
    : { folder, name, maxBytes: logfileMaxSize * 1e6, olderFiles: logfileMaxNumber };
}
