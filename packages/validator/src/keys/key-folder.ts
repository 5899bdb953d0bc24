// Finds keystores and their passwords in a folder as the deposit tool, Lighthouse, Nimbus or Teku leaves it.
import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { type Hex, type Keystore, parseKeystore, toHex } from "@cresset/crypto";
import { describeError, FileError, readTextFile } from "@cresset/spec";
import { DEFINITIONS_FILE, type Definition, readDefinitions } from "./definitions.ts";
import { type ForeignHistory, foreignHistoryAt } from "./other-clients.ts";

export interface KeyFolder {
  /** A folder, or one keystore. */
  readonly keys: string;
  /** Folders of password files. */
  readonly secrets: readonly string[];
  /** For keystores that have no password of their own. */
  readonly passwordFile?: string;
}

export interface FoundKeystore {
  readonly path: string;
  readonly text: string;
  readonly keystore: Keystore;
  /** Absent if the keystore does not name its key. */
  readonly name?: Hex;
  readonly password?: string;
  readonly passwordFile?: string;
  /** A file with its password that other users can read. */
  readonly exposedPassword?: string;
}

export interface FolderContents {
  readonly keystores: readonly FoundKeystore[];
  readonly definitions: ReadonlyMap<Hex, Definition>;
  /** The one that was written last. */
  readonly foreignHistory?: ForeignHistory;
  /** Files that look like keystores and cannot be used. */
  readonly problems: readonly FileError[];
}

/** Prysm's database lies this deep in its wallet. */
const MAX_DEPTH = 3;
const NOT_SIGNING_KEYS = /^(deposit_data|validator_key_cache|withdrawal-keystore|all-accounts|key-choices)/i;

function walk(folder: string, visit: (path: string, isFolder: boolean) => void, depth = 1): void {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    // These are macOS's copies, Kubernetes's versions of a mounted secret, and our own lock.
    if (entry.name.startsWith(".") || entry.name === "lost+found") continue;
    const path = join(folder, entry.name);
    const isFolder =
      (entry.isSymbolicLink() ? statSync(path, { throwIfNoEntry: false }) : entry)?.isDirectory() ?? false;
    visit(path, isFolder);
    if (isFolder && depth < MAX_DEPTH) walk(path, visit, depth + 1);
  }
}

function survey({ keys }: KeyFolder): { files: string[]; foreignHistory?: ForeignHistory } {
  const [files, histories]: [string[], ForeignHistory[]] = [[], []];
  const noteHistory = (path: string): void => {
    const history = foreignHistoryAt(path);
    if (history !== undefined) histories.push(history);
  };
  try {
    if (statSync(keys).isDirectory()) {
      walk(keys, (path, isFolder) => {
        noteHistory(path);
        if (!isFolder && /\.json$/i.test(path) && !NOT_SIGNING_KEYS.test(basename(path))) files.push(path);
      });
    } else {
      files.push(keys);
      for (const folder of [dirname(keys), dirname(dirname(keys))]) {
        for (const name of readdirSync(folder)) noteHistory(join(folder, name));
      }
    }
  } catch (error) {
    throw new FileError(keys, existsSync(keys) ? `cannot read it: ${describeError(error)}` : "there is no such folder");
  }
  return { files, foreignHistory: histories.sort((left, right) => right.writtenAt - left.writtenAt).at(0) };
}

function passwordFileOf(
  folder: KeyFolder,
  path: string,
  name: Hex | undefined,
  definition?: Definition,
): string | undefined {
  const stem = basename(path).replace(/\.json$/i, "");
  const names = [...(name === undefined ? [] : [name, name.slice(2)]), basename(dirname(path)), stem];
  const inSecrets = (secrets: string): string[] =>
    names.flatMap((each) => [join(secrets, each), join(secrets, `${each}.txt`)]);
  // A definition's path is stale once the folder has moved.
  const candidates = [
    definition?.passwordPath,
    ...folder.secrets.flatMap(inSecrets),
    join(dirname(path), `${stem}.txt`),
  ];
  const isFile = (each: string | undefined): boolean =>
    each !== undefined && statSync(each, { throwIfNoEntry: false })?.isFile() === true;
  return candidates.find(isFile) ?? folder.passwordFile;
}

function readKeystore(folder: KeyFolder, path: string, definitions: FolderContents["definitions"]): FoundKeystore[] {
  const isNamedSo = path === folder.keys || /keystore/i.test(basename(path));
  let text: string;
  try {
    text = readTextFile(path);
  } catch (error) {
    if (isNamedSo) throw error;
    return [];
  }
  if (!isNamedSo && !text.includes('"crypto"')) return [];
  const keystore = parseKeystore(text);
  const name = keystore.publicKey && toHex(keystore.publicKey);
  const definition = name && definitions.get(name);
  const found = { path, text, keystore, name };
  if (definition?.password !== undefined) return [{ ...found, password: definition.password }];
  const file = passwordFileOf(folder, path, name, definition);
  if (file === undefined) return [found];
  const password = readTextFile(file);
  const isExposed = process.platform !== "win32" && (statSync(file).mode & 0o044) !== 0;
  return [{ ...found, password, passwordFile: file, exposedPassword: isExposed ? file : undefined }];
}

export function readKeyFolder(given: KeyFolder): FolderContents {
  const folder = { ...given, keys: resolve(given.keys) };
  const { files, foreignHistory } = survey(folder);
  const definitionsPath = join(folder.keys, DEFINITIONS_FILE);
  const definitions = existsSync(definitionsPath) ? readDefinitions(definitionsPath) : new Map<Hex, Definition>();
  const problems: FileError[] = [];
  const read = (path: string): FoundKeystore[] => {
    try {
      return readKeystore(folder, path, definitions);
    } catch (error) {
      problems.push(error instanceof FileError ? error : new FileError(path, describeError(error)));
      return [];
    }
  };
  const keystores = files.sort().flatMap(read);
  const names = new Set(keystores.map(({ name }) => name));
  for (const [name, { isEnabled, keystorePath }] of definitions) {
    const liesElsewhere = isEnabled && keystorePath !== undefined && !names.has(name) && !files.includes(keystorePath);
    if (liesElsewhere) keystores.push(...read(keystorePath));
  }
  return { keystores, definitions, foreignHistory, problems };
}
