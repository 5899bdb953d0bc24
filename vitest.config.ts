import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["packages/*/test/**/*.test.ts", "spec-tests/test/**/*.test.ts", "scripts/test/**/*.test.ts"],
    // Worker threads and the command line run from dist/.
    globalSetup: ["scripts/build.mjs"],
    // The longest tests mostly wait for slots, so even two cores have room for two files at once.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    // Generous, because no test measures time: these only end a test that hangs.
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
});
