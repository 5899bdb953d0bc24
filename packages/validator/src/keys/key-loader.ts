// Brings the keys of the folders into the keyring. One that fails is reported, and the rest go on.
import { fromHex, type Hex, type SecretKey, toHex } from "@cresset/crypto";
import { describeError, isForkFrom } from "@cresset/spec";
import type { Logger } from "pino";
import type { Choices } from "../settings/choices.ts";
import type { Keyring } from "../signing/keyring.ts";
import { RemoteSigner } from "../signing/remote-signer.ts";
import type { ChainIdentity } from "../signing/requests.ts";
import type { Disk } from "../store/disk.ts";
import type { Layout } from "../store/layout.ts";
import { KeyCache } from "./key-cache.ts";
import { KeyInventory, type KeySources } from "./key-inventory.ts";
import { adviceOn } from "./other-clients.ts";
import type { Unlocker } from "./unlocker.ts";

export interface KeyParts {
  readonly chain: ChainIdentity;
  readonly disk: Disk;
  readonly layout: Layout;
  readonly sources: KeySources;
  readonly choices: Choices;
  readonly keyring: Keyring;
  readonly unlocker: Unlocker;
  readonly logger: Logger;
  /** The flags that name this network and data folder, for commands that we advise. */
  readonly placeFlags: string;
}

/** A wrong password for a whole folder should not bury the log. */
const MAX_LOGGED_PROBLEMS = 10;
const NO_PASSWORD = "there is no password for it. Give --secrets-dir or --password-file";

export class KeyLoader {
  inventory: KeyInventory;
  readonly cache: KeyCache;
  private readonly signers = new Map<string, RemoteSigner>();
  private readonly reported = new Set<string>();
  /** Keystores with a password that did not open them, so that a later look does not try again. */
  private readonly refused = new Set<string>();

  constructor(private readonly parts: KeyParts) {
    this.inventory = new KeyInventory(parts.layout, parts.sources, parts.choices);
    this.cache = new KeyCache(parts.disk, parts.layout.keyCache);
  }

  /** Gives what went wrong. `askPassword` is called once, if some keystores have none. */
  async load(askPassword?: () => Promise<string>): Promise<string[]> {
    const { keyring, unlocker } = this.parts;
    const { inventory, cache } = this;
    const isWanted = (name?: Hex): boolean =>
      name === undefined || !(inventory.exclusionOf(name) || keyring.held.has(name));
    const lacksPassword = inventory.keystores.some(({ name, password }) => isWanted(name) && password === undefined);
    const typed = lacksPassword ? await askPassword?.() : undefined;
    const sealed = inventory.keystores.flatMap((found) => {
      const password = found.password ?? typed;
      return password === undefined ? [] : [{ ...found, password }];
    });
    const wanted = sealed.filter(({ name, text, password }) => isWanted(name) && !this.refused.has(text + password));
    if (wanted.length > 0) await unlocker.using((derive) => cache.open(sealed, derive));
    const results = await unlocker.unlock(wanted, cache);

    const problems = inventory.problems.map(({ message }) => message);
    for (const [at, result] of results.entries()) {
      const found = wanted[at];
      if (typeof result === "string") {
        this.refused.add(found.text + found.password);
        problems.push(`${found.path}: ${result}`);
        continue;
      }
      const name = toHex(result.publicKey);
      inventory.noteHistory(name, found.foreignHistory);
      if (!isWanted(name)) continue;
      if (cache.get(found) === undefined) cache.add(found, result);
      this.holdLocal(result, found.keystore.path);
    }
    for (const { name, path, password } of inventory.keystores) {
      if (isWanted(name) && (password ?? typed) === undefined) problems.push(`${path}: ${NO_PASSWORD}`);
    }
    for (const [name, url] of inventory.remoteKeys) if (isWanted(name)) this.holdRemote(name, url);
    this.report(problems);
    return problems;
  }

  /** Looks at the folders again. */
  async reload(): Promise<void> {
    try {
      this.inventory = new KeyInventory(this.parts.layout, this.parts.sources, this.parts.choices);
      await this.load();
      if (this.parts.keyring.held.size > 0) await this.saveCache();
    } catch (error) {
      this.report([describeError(error)]);
    }
  }

  /** It never rejects, since without the cache a start is only slower. */
  async saveCache(): Promise<void> {
    const { keyring, unlocker, logger } = this.parts;
    this.cache.keepOnly((name) => keyring.held.has(name));
    await unlocker
      .using((derive) => this.cache.save(derive))
      .catch((error) => {
        logger.warn({ reason: describeError(error) }, "Could not save the key cache, so the next start will be slower");
      });
  }

  holdLocal(key: SecretKey, derivationPath: string | undefined): boolean {
    const foreignHistoryAt = this.inventory.foreignHistoryOf(toHex(key.publicKey))?.writtenAt;
    return this.parts.keyring.add({ publicKey: key.publicKey, source: key, derivationPath, foreignHistoryAt });
  }

  holdRemote(name: Hex, url: string): boolean {
    const foreignHistoryAt = this.inventory.foreignHistoryOf(name)?.writtenAt;
    return this.parts.keyring.add({ publicKey: fromHex(name), source: this.signerAt(url), foreignHistoryAt });
  }

  signerAt(url: string): RemoteSigner {
    const { chain, logger } = this.parts;
    const signer = this.signers.get(url) ?? new RemoteSigner(url, chain);
    if (this.signers.size === 0 && chain.spec.schedule.some(({ name }) => isForkFrom(name, "gloas"))) {
      logger.warn(
        "Remote signing under Gloas follows the remote signing API 1.4.0, but no real signer has been tried with it",
      );
    }
    this.signers.set(url, signer);
    return signer;
  }

  /** What the operator must do before this key signs, if anything. */
  adviceFor(name: Hex): string | undefined {
    const history =
      this.parts.keyring.stateOf(name) === "needs_history" ? this.inventory.foreignHistoryOf(name) : undefined;
    return history && adviceOn(history, this.parts.placeFlags);
  }

  private report(problems: readonly string[]): void {
    const { keyring, logger } = this.parts;
    const isNews = (text: string): boolean => this.reported.size < this.reported.add(text).size;
    const news = problems.filter(isNews);
    for (const problem of news.slice(0, MAX_LOGGED_PROBLEMS)) logger.error({ problem }, "A key is not loaded");
    if (news.length > MAX_LOGGED_PROBLEMS)
      logger.error({ count: news.length - MAX_LOGGED_PROBLEMS }, "More keys are not loaded");

    const waiting = keyring.keysIn("needs_history");
    for (const advice of new Set(waiting.map((name) => this.adviceFor(name) ?? ""))) {
      if (isNews(advice)) logger.error({ keys: waiting.length }, advice);
    }
    const file = this.inventory.keystores.find(({ exposedPassword }) => exposedPassword !== undefined)?.exposedPassword;
    if (file !== undefined && isNews(file)) logger.warn({ file }, "Other users can read password files. Use chmod 600");
  }
}
