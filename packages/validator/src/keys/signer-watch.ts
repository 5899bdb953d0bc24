import { type Hex, toHex } from "@cresset/crypto";
import { describeError } from "@cresset/spec";
import type { RemoteSigner } from "../signing/remote-signer.ts";
import type { KeyLoader, KeyParts } from "./key-loader.ts";
import type { KeyManager } from "./key-manager.ts";

/** Follows the keys that a remote signer lists. It may be down, or still loading them, for as long as it likes. */
export class SignerWatch {
  private readonly signer: RemoteSigner;
  /** The keys that came from the list, and how often in a row each has been missing from it since. */
  private readonly absences = new Map<Hex, number>();
  private lastReport = "";

  constructor(
    url: string,
    private readonly parts: KeyParts,
    private readonly loader: KeyLoader,
    private readonly manager: KeyManager,
  ) {
    this.signer = loader.signerAt(url);
  }

  /** Call it once a slot. It never rejects. */
  async refresh(signal: AbortSignal): Promise<void> {
    const { logger } = this.parts;
    const signer = this.signer.name;
    try {
      const listed = new Set((await this.signer.listKeys(signal)).map(toHex));
      this.follow(listed);
      if (!this.isNews(`${listed.size}`)) return;
      if (listed.size > 0) logger.info({ signer, keys: listed.size }, "The remote signer lists keys");
      else logger.warn({ signer }, "The remote signer lists no keys yet");
    } catch (error) {
      if (signal.aborted || !this.isNews("down")) return;
      logger.warn(
        { signer, reason: describeError(error) },
        "The remote signer does not answer, and is asked again each slot",
      );
    }
  }

  private follow(listed: ReadonlySet<Hex>): void {
    const { keyring, chain, choices } = this.parts;
    for (const name of listed) {
      const isAdded =
        !this.manager.isExcluded(name) && !keyring.held.has(name) && this.loader.holdRemote(name, this.signer.url);
      if (isAdded || this.absences.has(name)) this.absences.set(name, 0);
    }
    for (const [name, times] of this.absences) {
      const isOurs = keyring.held.get(name)?.source === this.signer && choices.all.get(name)?.signer === undefined;
      // A signer that restarts lists nothing for a while, so a key is dropped only after an epoch.
      const isGone = !listed.has(name) && times >= chain.spec.preset.SLOTS_PER_EPOCH;
      if (isOurs && isGone) keyring.remove(name);
      if (!isOurs || isGone) this.absences.delete(name);
      else if (!listed.has(name)) this.absences.set(name, times + 1);
    }
  }

  private isNews(report: string): boolean {
    const before = this.lastReport;
    this.lastReport = report;
    return report !== before;
  }
}
