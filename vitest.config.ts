import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["packages/*/test/**/*.test.ts", "spec-tests/test/**/*.test.ts", "scripts/test/**/*.test.ts"],
    // Worker threads and the command line run from dist/.
    globalSetup: ["scripts/build.mjs"],
    // Generous, because no test measures time: these only end a test that hangs.
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
});
