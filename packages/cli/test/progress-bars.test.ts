import { PassThrough } from "node:stream";
import { stripVTControlCharacters } from "node:util";
import { Progress, showProgressOn } from "@cresset/sync";
import { pino } from "pino";
import { describe, expect, it } from "vitest";
import { ProgressBars } from "../src/logs/progress-bars.ts";

describe("progress on a terminal", () => {
  it("is a bar under the log's lines, with the speed and the time left, until its task ends", () => {
    const terminal = Object.assign(new PassThrough({ encoding: "utf8" }), { isTTY: true, columns: 80 });
    const drawn = () => stripVTControlCharacters(terminal.read());
    const bars = new ProgressBars(terminal);
    const logger = pino({}, { write: (line) => bars.write(`${JSON.parse(line).msg}\n`) });
    showProgressOn(logger, bars);
    let now = 0;
    const progress = new Progress({ logger, clock: { now: () => now }, task: "Catching up", unit: "slots" });
    progress.update(0, 800);
    now = 20_000;
    progress.update(200, 800);
    logger.info("A line");
    expect(drawn()).toBe("A line\nCatching up [=====---------------] 25% 200/800 slots, 10.0/s, 1m0s left");
    progress.end();
    logger.info("Another");
    expect(drawn()).toBe("Another\n");
  });
});
