import { posix } from "node:path";

/** A package imports only from lower rows. docs/architecture.md gives each one's job. */
const ROWS: readonly (readonly string[])[] = [
  ["crypto"],
  ["spec"],
  ["state", "api", "p2p"],
  ["state-transition", "execution", "storage", "validator"],
  ["fork-choice"],
  ["chain"],
  ["sync", "watch"],
  ["api-server", "dashboard"],
  ["node"],
  ["cli"],
];

const SPECIFIER = /(?<![.\w])(?:from|import)\s*\(?\s*["']([^"'\s]+)["']/g;

function rowOf(name: string): number {
  return ROWS.findIndex((row) => row.includes(name));
}

function problemWith(specifier: string, file: string, dependencies: readonly string[]): string | undefined {
  const owner = file.split("/")[1];
  if (specifier.startsWith("node:")) return undefined;
  if (specifier.startsWith(".")) {
    const target = posix.join(posix.dirname(file), specifier);
    const isAllowed = target.startsWith(`packages/${owner}/src/`) || target.startsWith("configs/");
    return isAllowed ? undefined : "it lies outside this package";
  }
  const [scope, name, ...rest] = specifier.split("/");
  if (scope !== "@cresset") {
    const library = scope.startsWith("@") ? `${scope}/${name}` : scope;
    return dependencies.includes(library) ? undefined : "it is not among the dependencies in package.json";
  }
  if (rest.length > 0) return "a package is reached only through its index";
  return rowOf(name) !== -1 && rowOf(name) < rowOf(owner) ? undefined : `${name} is not in a row below ${owner}`;
}

/** `file` is a path from the root, such as `packages/chain/src/chain.ts`. */
export function importProblems(file: string, source: string, dependencies: readonly string[]): string[] {
  if (rowOf(file.split("/")[1]) === -1) return [`${file}: its package has no row`];
  return [...source.matchAll(SPECIFIER)].flatMap(([, specifier]) => {
    const problem = problemWith(specifier, file, dependencies);
    return problem === undefined ? [] : [`${file} imports ${specifier}, but ${problem}`];
  });
}
