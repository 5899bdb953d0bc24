import type { Logger } from "pino";
import { Counter, type Registry } from "prom-client";
import { DUTY_NAMES, type DutyOutcome } from "./outcomes.ts";

/** Gives a function that logs and counts outcomes. A duty gets one line a slot, however many validators failed at it. */
export function dutyReporter(logger: Logger, registry: Registry): (outcome: DutyOutcome) => void {
  const messages = new Counter({
    name: "cresset_validator_duties_total",
    help: "Messages that our validators published or failed to publish",
    labelNames: ["duty", "result"],
    registers: [registry],
  });
  for (const duty of DUTY_NAMES) for (const result of ["published", "failed"]) messages.inc({ duty, result }, 0);

  return ({ duty, slot, published, failures }) => {
    messages.inc({ duty, result: "published" }, published);
    messages.inc({ duty, result: "failed" }, failures.length);
    if (failures.length > 0) {
      logger.warn({ duty, slot, published, failed: failures.length, reason: failures[0] }, "A duty failed");
    } else if (published > 0) {
      logger.debug({ duty, slot, published }, "Did a duty");
    }
  };
}
