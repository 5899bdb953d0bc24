// What the folders hold, before any keystore is opened.
import { existsSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { Hex } from "@cresset/crypto";
import { FileError, readTextFile } from "@cresset/spec";
import type { Choices } from "../settings/choices.ts";
import type { Layout } from "../store/layout.ts";
import type { Definition } from "./definitions.ts";
import { type FoundKeystore, type KeyFolder, readKeyFolder } from "./key-folder.ts";
import type { ForeignHistory } from "./other-clients.ts";

/** The operator's own folders, which are read and never changed. */
export interface KeySources {
  readonly validatorsDir?: string;
  readonly secretsDir?: string;
  readonly passwordFile?: string;
}

export class KeyInventory {
  readonly keystores: (FoundKeystore & { readonly foreignHistory?: ForeignHistory })[] = [];
  readonly definitions = new Map<Hex, Definition>();
  readonly problems: FileError[] = [];
  /** If the data folder is another client's too, this applies to every key in it. */
  readonly sharedHistory: ForeignHistory | undefined;
  private readonly histories = new Map<Hex, ForeignHistory>();

  constructor(
    layout: Layout,
    { validatorsDir, secretsDir, passwordFile }: KeySources,
    private readonly choices: Choices,
  ) {
    // A path that is wrong should stop the start, and not show as a failure of every key.
    if (passwordFile !== undefined) readTextFile(passwordFile);
    if (secretsDir !== undefined && !statSync(secretsDir, { throwIfNoEntry: false })?.isDirectory()) {
      throw new FileError(secretsDir, "there is no such folder");
    }
    const isOwn = validatorsDir === undefined || resolve(validatorsDir) === layout.keys;
    const own = {
      keys: layout.keys,
      secrets: [layout.secrets, ...(isOwn && secretsDir ? [secretsDir] : [])],
      passwordFile,
    };
    if (existsSync(own.keys)) this.sharedHistory = this.read(own);
    // Lighthouse and Nimbus keep the passwords beside the keys' folder.
    if (!isOwn)
      this.read({ keys: validatorsDir, secrets: [secretsDir ?? resolve(validatorsDir, "../secrets")], passwordFile });
  }

  /** Why the key is left out, if it is. */
  exclusionOf(name: Hex): "deleted" | "disabled" | undefined {
    const choice = this.choices.all.get(name);
    if (choice?.isDeleted) return "deleted";
    return this.definitions.get(name)?.isEnabled === false ? "disabled" : undefined;
  }

  foreignHistoryOf(name: Hex): ForeignHistory | undefined {
    return later(this.histories.get(name), this.sharedHistory);
  }

  /** Remote keys, with the URLs of their signers. */
  get remoteKeys(): Map<Hex, string> {
    const entries = [...this.definitions, ...this.choices.all];
    return new Map(entries.flatMap(([name, { signer }]) => (signer === undefined ? [] : [[name, signer] as const])));
  }

  noteHistory(name: Hex, history: ForeignHistory | undefined): void {
    const latest = later(this.histories.get(name), history);
    if (latest !== undefined) this.histories.set(name, latest);
  }

  private read(folder: KeyFolder): ForeignHistory | undefined {
    const { keystores, definitions, problems, foreignHistory } = readKeyFolder(folder);
    for (const found of keystores) this.keystores.push({ ...found, foreignHistory });
    for (const problem of problems) this.problems.push(problem);
    for (const [name, definition] of definitions) {
      if (this.definitions.get(name)?.isEnabled !== false) this.definitions.set(name, definition);
    }
    for (const name of [...keystores.flatMap((found) => found.name ?? []), ...definitions.keys()]) {
      this.noteHistory(name, foreignHistory);
    }
    return foreignHistory;
  }
}

function later(left: ForeignHistory | undefined, right: ForeignHistory | undefined): ForeignHistory | undefined {
  return left === undefined || (right !== undefined && right.writtenAt > left.writtenAt) ? right : left;
}
