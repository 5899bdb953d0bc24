import { join, resolve } from "node:path";
import type { Hex } from "@cresset/crypto";

/** Where the client keeps things in its data folder. Keys, passwords and the token lie where Lighthouse has them. */
export class Layout {
  readonly keys: string;
  readonly secrets: string;
  readonly lock: string;
  readonly history: string;
  readonly choices: string;
  readonly keyCache: string;
  readonly token: string;

  constructor(datadir: string) {
    this.keys = resolve(datadir, "validators");
    this.secrets = resolve(datadir, "secrets");
    this.lock = join(this.keys, ".lock");
    this.history = join(this.keys, "slashing-protection.log");
    this.choices = join(this.keys, "key-choices.json");
    this.keyCache = join(this.keys, "key-cache.bin");
    this.token = join(this.keys, "api-token.txt");
  }

  keystoreOf(key: Hex): string {
    return join(this.keys, key, "voting-keystore.json");
  }

  passwordOf(key: Hex): string {
    return join(this.secrets, key);
  }
}
