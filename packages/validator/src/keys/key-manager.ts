// Adds and deletes keys while the client runs. Each step is on disk before the next, in an order that a crash cannot
// make unsafe: history before a key, and a key's deletion before its history leaves.
import { dirname } from "node:path";
import type { DeleteOutcome, ImportOutcome } from "@cresset/api";
import { type Hex, parseKeystore, SecretKey, toHex } from "@cresset/crypto";
import { describeError, SerialQueue } from "@cresset/spec";
import type { Interchange } from "../protection/interchange.ts";
import { parsePublicKey } from "../settings/mapping.ts";
import { signerUrl } from "../signing/remote-signer.ts";
import type { Sealed } from "./key-cache.ts";
import type { KeyLoader, KeyParts } from "./key-loader.ts";
import { type KeystoreImport, storeKeystore } from "./store-keystore.ts";

type Failure = { readonly status: "error"; readonly message: string };

const DISABLED = "validator_definitions.yml disables this key";

function failure(error: unknown): Failure {
  return { status: "error", message: describeError(error) };
}

function attempt<T>(step: () => T): T | Failure {
  try {
    return step();
  } catch (error) {
    return failure(error);
  }
}

export class KeyManager {
  private readonly changes = new SerialQueue();
  /** Keys that have been taken from the keyring, but whose deletion is not on disk yet. */
  private readonly leaving = new Set<Hex>();

  constructor(
    private readonly parts: KeyParts,
    private readonly loader: KeyLoader,
  ) {}

  /** Whether the key must not be taken up from a folder or a signer's list. */
  isExcluded(name: Hex): boolean {
    return this.leaving.has(name) || this.loader.inventory.exclusionOf(name) !== undefined;
  }

  async importKeystores(items: readonly KeystoreImport[], history?: Interchange): Promise<ImportOutcome[]> {
    const { keyring, unlocker } = this.parts;
    try {
      if (history !== undefined) await keyring.protection.import(history);
    } catch (error) {
      return items.map(() => failure(error));
    }
    const parsed = items.map((item) => attempt(() => ({ ...item, keystore: parseKeystore(item.text) })));
    const sealed = parsed.filter((each) => "keystore" in each);
    // Opening may take minutes, and a delete must not wait for it.
    const keys = await unlocker.unlock(sealed, this.loader.cache);
    const outcomes: ImportOutcome[] = [];
    let next = 0;
    for (const each of parsed) {
      if (!("keystore" in each)) outcomes.push(each);
      else {
        const key = keys[next++];
        outcomes.push(
          typeof key === "string" ? failure(key) : await this.changes.run(() => this.store(each, key)).catch(failure),
        );
      }
    }
    await this.loader.saveCache();
    return outcomes;
  }

  importRemoteKeys(items: readonly { pubkey: string; url?: string }[], defaultUrl?: string): Promise<ImportOutcome[]> {
    const { keyring, choices } = this.parts;
    return this.changes.run(async () => {
      const added = new Map<Hex, string>();
      const judge = ({ pubkey, url = defaultUrl }: (typeof items)[number]): ImportOutcome => {
        const name = parsePublicKey(pubkey);
        if (keyring.held.has(name) || added.has(name)) return { status: "duplicate" };
        if (url === undefined) throw new RangeError("Give a url, or start the client with --web3signer-url");
        if (this.loader.inventory.definitions.get(name)?.isEnabled === false) throw new RangeError(DISABLED);
        added.set(name, signerUrl(url));
        return { status: "imported" };
      };
      const outcomes = items.map((item) => attempt(() => judge(item)));
      try {
        await choices.change([...added.keys()], (before, name) => ({
          ...before,
          isDeleted: undefined,
          signer: added.get(name),
        }));
      } catch (error) {
        return outcomes.map((outcome) => (outcome.status === "imported" ? failure(error) : outcome));
      }
      for (const [name, url] of added) {
        this.leaving.delete(name);
        this.loader.holdRemote(name, url);
      }
      return outcomes;
    });
  }

  /** The history is of the keys that no longer sign, and covers every signature that they ever gave out. */
  delete(
    kind: "local" | "remote",
    pubkeys: readonly string[],
  ): Promise<{ outcomes: DeleteOutcome[]; history: Interchange }> {
    const { keyring, choices } = this.parts;
    const { protection } = keyring;
    return this.changes.run(async () => {
      const names = pubkeys.map((text) => attempt(() => parsePublicKey(text)));
      const onDisk = new Set(kind === "local" ? this.loader.inventory.keystores.map(({ name }) => name) : []);
      const stopped = new Set<Hex>();
      const outcomes = names.map((name): DeleteOutcome => {
        if (typeof name !== "string") return name;
        const source = keyring.held.get(name)?.source;
        if (source !== undefined && source instanceof SecretKey !== (kind === "local")) {
          return failure(`This is a ${kind === "local" ? "remote" : "local"} key, and it still signs`);
        }
        // A keystore that did not open today may open at the next start.
        const isDormant = onDisk.has(name) && !choices.all.get(name)?.isDeleted;
        if (stopped.has(name)) return { status: "not_active" };
        if (source === undefined && !isDormant && !this.leaving.has(name)) {
          return { status: protection.marksOf(name) === undefined ? "not_found" : "not_active" };
        }
        keyring.remove(name);
        this.leaving.add(name);
        stopped.add(name);
        return { status: "deleted" };
      });
      const exported = names.flatMap((name, at) =>
        typeof name === "string" && outcomes[at].status !== "error" ? [name] : [],
      );
      try {
        await protection.register([...stopped]);
        await choices.change([...stopped], () => ({ isDeleted: true }));
        for (const name of stopped) this.leaving.delete(name);
        await this.removeFiles(kind === "local" ? exported.filter((name) => choices.all.get(name)?.isDeleted) : []);
      } catch (error) {
        const failed = failure(`The key has stopped, but ask again before you move it: ${describeError(error)}`);
        const history = protection.export([]);
        return {
          outcomes: outcomes.map((each) => (["deleted", "not_active"].includes(each.status) ? failed : each)),
          history,
        };
      }
      return { outcomes, history: protection.export(exported) };
    });
  }

  /** Looks for keys that have come into the folders. */
  reload(): Promise<void> {
    return this.changes.run(async () => {
      if (this.leaving.size === 0) await this.loader.reload();
    });
  }

  idle(): Promise<void> {
    return this.changes.idle();
  }

  private async store(sealed: Sealed & KeystoreImport, key: SecretKey): Promise<ImportOutcome> {
    const { keyring, choices, disk, layout } = this.parts;
    const name = toHex(key.publicKey);
    if (keyring.held.has(name)) return { status: "duplicate", message: this.loader.adviceFor(name) };
    if (this.loader.inventory.definitions.get(name)?.isEnabled === false) return failure(DISABLED);
    await storeKeystore(disk, layout, name, sealed);
    const isListed = choices.all.get(name)?.isDeleted || choices.all.get(name)?.signer !== undefined;
    if (isListed) await choices.change([name], (before) => ({ ...before, isDeleted: undefined, signer: undefined }));
    this.leaving.delete(name);
    this.loader.cache.add(sealed, key);
    this.loader.holdLocal(key, sealed.keystore.path);
    return { status: "imported", message: this.loader.adviceFor(name) };
  }

  /** The cache goes first, since it opens only while the passwords of all its keys are there. */
  private async removeFiles(names: readonly Hex[]): Promise<void> {
    const { disk, layout } = this.parts;
    if (names.length > 0) await this.loader.saveCache();
    for (const name of names) {
      for (const path of [layout.keystoreOf(name), dirname(layout.keystoreOf(name)), layout.passwordOf(name)])
        await disk.remove(path);
    }
  }
}
