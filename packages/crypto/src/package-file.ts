// This module runs from its source under the test runner, and from a bundle one folder below the root otherwise.
const packageRoot = new URL(import.meta.url.endsWith(".ts") ? "../../../" : "../", import.meta.url);

/** Where a shipped file is, such as `dist/bls.worker.js` or `configs/networks`. */
export function packageFile(path: string): URL {
  return new URL(path, packageRoot);
}
