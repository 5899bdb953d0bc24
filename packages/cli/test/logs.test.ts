import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ManualClock } from "@cresset/spec";
import { expect, test, vi } from "vitest";
import { createLogger } from "../src/logs/logger.ts";
import { Repeats } from "../src/logs/repeats.ts";
import { asTextLine } from "../src/logs/text-line.ts";
import { expectRefusal, scratchFolder } from "./processes.ts";

test("a repeated error shrinks to one line a minute with its count, and holds back nothing else", () => {
  const [clock, written] = [new ManualClock(0), []];
  const repeats = new Repeats((line) => written.push(JSON.parse(line)), clock);
  const log = (level, msg) => repeats.add(JSON.stringify({ level, msg }));
  const minute = (number, count) => {
    clock.set(number * 60_000);
    written.length = 0;
    for (let slot = 0; slot < count; slot++) log("error", `Slot ${slot} failed`);
    log("warn", "Another");
    return written.map(({ msg, repeated }) => repeated ?? msg.slice(0, 4));
  };
  expect(minute(0, 1000)).toEqual([...Array(12).fill("Slot"), "Anot"]);
  expect(minute(1, 1000)).toEqual([988, "Anot"]);
  expect(minute(2, 1)).toEqual([1000, "Anot"]);
  expect(minute(3, 2)).toEqual([1, "Slot", "Slot", "Anot"]);
  for (let count = 0; count < 100; count++) log("info", "Fine");
  expect(written).toHaveLength(104);
});

test("files are rotated by size and number, at a level and in a format of their own", async () => {
  const [logfileDir, shown] = [scratchFolder(), []];
  const values = {
    logfileDir,
    logfileMaxSize: 1,
    logfileMaxNumber: 2,
    logfileDebugLevel: "debug",
    logfileFormat: "json",
  };
  const logger = createLogger(values, { on: () => {}, write: (line) => shown.push(line) }, "beacon");
  for (let line = 0; line < 450; line++) logger.debug({ line }, "x".repeat(10_000));
  logger.info("The end");

  const textOf = (name) => readFileSync(join(logfileDir, name), "utf8");
  await vi.waitFor(() => expect(textOf("beacon.log")).toContain('"msg":"The end"'), { timeout: 60_000 });
  expect(readdirSync(logfileDir)).toEqual(["beacon.log", "beacon.log.1", "beacon.log.2"]);
  for (const name of readdirSync(logfileDir)) expect(statSync(join(logfileDir, name)).size).toBeLessThan(1.02e6);
  expect(shown).toEqual([expect.stringContaining("INFO  The end")]);
});

test("what ends a node is in its file too, and a folder that cannot be written is refused", async () => {
  const folder = scratchFolder();
  await expectRefusal(["dev", "--keys", "60..64", "--logfile-dir", folder], "has validators");
  expect(readFileSync(join(folder, "dev.log"), "utf8")).toMatch(/FATAL --keys: this network has validators/);
  writeFileSync(join(folder, "file"), "");
  await expectRefusal(["dev", "--logfile-dir", join(folder, "file")], "--logfile-dir");
});

test("on a terminal the only escapes are our own colours", () => {
  const line = asTextLine(
    JSON.stringify({ level: "warn", time: "2026-01-01T00:00:00.250Z", msg: "A", agent: "\u001b[31m" }),
    true,
  );
  expect(line.replaceAll("\u001b", "ESC")).toMatch(
    /^ESC\[2m[\d:]{8}\.250ESC\[0m ESC\[33mWARN ESC\[0m A +ESC\[2magent=ESC\[0m\\u\{1b\}\[31m\n$/,
  );
});
