import type { Clock } from "@cresset/spec";
import type { Finding } from "@cresset/storage";
import type { Logger } from "pino";
import { Counter, type Registry } from "prom-client";

/** One lost file can be thousands of findings. */
const LINES_PER_MINUTE = 10;

const KINDS = [
  "block",
  "payload",
  "sidecar",
  "state",
  "spare",
  "derived",
  "index",
  "manifest",
] as const satisfies Finding["kind"][];

/** Gives a listener that logs and counts the damage that a store finds. */
export function reportFindings(clock: Clock, logger: Logger, registry: Registry): (finding: Finding) => void {
  const found = new Counter({
    name: "cresset_damage_found_total",
    help: "Damaged things found in the database, by kind",
    labelNames: ["kind"],
    registers: [registry],
  });
  // A counter that first appears at 1 shows no increase.
  for (const kind of KINDS) found.inc({ kind }, 0);
  let minute = { number: 0, lines: 0 };
  return ({ kind, error }) => {
    found.inc({ kind });
    const number = Math.floor(clock.now() / 60_000);
    minute = { number, lines: number === minute.number ? minute.lines + 1 : 1 };
    if (minute.lines <= LINES_PER_MINUTE || kind === "index")
      logger.warn({ kind, cause: error.message }, "Found damage in the database");
  };
}
