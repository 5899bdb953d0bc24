// Builds dist/: the command line, each worker thread, the WebAssembly and the dashboard. Only the last holds libraries.
import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import wabt from "wabt";

const root = fileURLToPath(new URL("..", import.meta.url));

/**
 * @param {Record<string, string>} entryPoints source files by output name
 * @param {string} folder must lie directly under the root, where `packageFile` expects bundles
 * @returns {Promise<void>}
 */
export async function bundle(entryPoints, folder) {
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const result = await build({
    absWorkingDir: root,
    entryPoints,
    outdir: folder,
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    external: Object.keys(dependencies),
    write: false,
  });
  for (const file of result.outputFiles) replaceFile(file.path, Buffer.from(withConstants(file.text)));
}

/**
 * esbuild turns every top-level `const` into a `var`, which V8 must load and check anew in each turn of a hot loop.
 * @param {string} bundled
 * @returns {string}
 */
function withConstants(bundled) {
  return bundled.replace(/^var (?=[A-Z][A-Z0-9_]+ = )/gm, "const ");
}

/**
 * Renames it into place, so that a running node never loads half a file.
 * @param {string} path
 * @param {Uint8Array} contents
 * @returns {void}
 */
function replaceFile(path, contents) {
  const temporary = `${path}.${process.pid}`;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(temporary, contents, { mode: 0o755 });
  renameSync(temporary, path);
}

/**
 * @param {string} source
 * @returns {Promise<void>}
 */
async function assemble(source) {
  const module = (await wabt()).parseWat(source, readFileSync(join(root, source), "utf8"), { simd: true });
  module.validate();
  replaceFile(join(root, "dist", `${basename(source, ".wat")}.wasm`), module.toBinary({}).buffer);
}

/** @returns {Promise<void>} */
async function buildDashboard() {
  const [page, folder] = [join(root, "packages/dashboard/page"), join(root, "dist/dashboard")];
  const { outputFiles } = await build({
    entryPoints: ["app.tsx", "app.css", "index.html", "icon.svg"].map((name) => join(page, name)),
    loader: { ".html": "copy", ".svg": "copy" },
    outdir: folder,
    bundle: true,
    format: "esm",
    // The charts need the style sheet's colours as they are written.
    minifyWhitespace: true,
    write: false,
  });
  for (const { path, contents } of outputFiles) replaceFile(path, contents);
  const licences = ["preact", "uplot"].map(
    (name) => `${name}\n\n${readFileSync(join(root, "node_modules", name, "LICENSE"), "utf8")}`,
  );
  replaceFile(join(folder, "LICENSES.txt"), Buffer.from(licences.join("\n")));
}

/** @returns {Record<string, string>} every `packages/NAME/src/THREAD.worker.ts`, and the command line */
function shippedEntryPoints() {
  /** @type {Record<string, string>} */
  const entryPoints = { cresset: "packages/cli/src/main.ts", commands: "packages/cli/src/index.ts" };
  for (const name of readdirSync(join(root, "packages"))) {
    const source = join(root, "packages", name, "src");
    for (const file of readdirSync(source).filter((each) => each.endsWith(".worker.ts"))) {
      entryPoints[basename(file, ".ts")] = join(source, file);
    }
  }
  return entryPoints;
}

/** @returns {Promise<void>} */
export default async function buildShippedFiles() {
  await assemble("packages/state-transition/src/committees/shuffle.wat");
  await Promise.all([bundle(shippedEntryPoints(), "dist"), buildDashboard()]);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await buildShippedFiles();
