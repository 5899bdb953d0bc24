import { DamagedIndexError } from "@cresset/storage";
import { pino } from "pino";
import { expect, it, onTestFinished } from "vitest";
import { runUntilStopped } from "../src/run-until-stopped.ts";

it("starts a node again for a damaged index, three times and without purging again", async () => {
  for (const name of ["SIGINT", "SIGTERM"]) {
    const before = process.listeners(name);
    onTestFinished(() => process.listeners(name).map((each) => before.includes(each) || process.off(name, each)));
  }
  const events = [];
  const running = runUntilStopped(pino({ level: "silent" }), async ({ onFailure, purgeDb }) => {
    events.push(`start ${purgeDb}`);
    onFailure(new DamagedIndexError("folder", "LevelDB", "wrong checksum"));
    return { close: async () => void events.push("close") };
  });
  await expect(running).rejects.toThrow("cresset db repair");
  expect(events).toEqual(["start undefined", "close", ...Array(3).fill(["start false", "close"]).flat()]);
});
