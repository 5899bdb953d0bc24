import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { RealDisk } from "../src/disk/real-disk.ts";
import { LevelStore } from "../src/level/level-store.ts";

it("a write lasts though it is the first in one of LevelDB's logs", async () => {
  const folder = mkdtempSync(join(tmpdir(), "cresset-level-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const disk = new RealDisk(folder);
  const syncName = vi.spyOn(disk, "syncName");
  const store = await LevelStore.open(folder, disk, "index");
  const logs = new Set();
  // The buffer of 16 MiB fills once.
  for (let count = 0; count < 6; count++) {
    await store.write([{ key: Uint8Array.of(count), value: new Uint8Array(4 * 2 ** 20) }]);
    logs.add(`index/${(await disk.list("index")).findLast((name) => name.endsWith(".log"))}`);
    expect(syncName.mock.calls.flat()).toEqual([...logs]);
  }
  await store.close();
  expect(logs.size).toBe(2);
});
