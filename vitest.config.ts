import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** Vitest says that a worker has died, but not in which file. */
const unfinishedFiles = {
  onTestRunEnd(files: readonly { moduleId: string; state(): string }[]): void {
    for (const file of files)
      if (["pending", "queued"].includes(file.state())) console.error(`Unfinished: ${file.moduleId}`);
  },
};

export default defineConfig({
  test: {
    include: [
      "packages/*/test/**/*.test.ts",
      "spec-tests/test/**/*.test.ts",
      "scripts/test/**/*.test.ts",
      "fuzz/*.test.ts",
    ],
    reporters: ["default", unfinishedFiles],
    // Worker threads and the command line run from dist/.
    globalSetup: ["scripts/build.mjs"],
    // The longest tests mostly wait for slots, so even two cores have room for two files at once.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    // Generous, because no test measures time: these only end a test that hangs.
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
});
