import type { Hex } from "@cresset/crypto";
import { accept, RecentMap, type Verdict, type Wait } from "@cresset/spec";

/** The head's slot and the one before. A block's entry holds a state. */
const CAPACITY = 2;

/** A block or payload is verified while its sidecars are on their way. This saves doing it again once they are in. */
export class AwaitingData<Import extends { readonly bytes: Uint8Array }> {
  private readonly entries = new RecentMap<Hex, Import>(CAPACITY);

  keep(root: Hex, sound: Import, wait: Wait): Wait {
    this.entries.set(root, sound);
    return wait;
  }

  /** Only for the very same message, since a root does not cover all of it. */
  take(root: Hex, bytes: Uint8Array): Verdict<Import> | undefined {
    const sound = this.entries.get(root);
    if (sound === undefined || Buffer.compare(sound.bytes, bytes) !== 0) return undefined;
    this.entries.delete(root);
    return accept(sound);
  }
}
