// The keys that the client holds, and the only way from a duty to a signature.
import { type Hex, SecretKey, SigningPool, toHex } from "@cresset/crypto";
import { NEVER } from "../protection/marks.ts";
import type { SlashingProtection } from "../protection/slashing-protection.ts";
import type { RemoteSigner } from "./remote-signer.ts";
import { canWait, type Signer, type Signing, type SigningRequest, slashableOf } from "./requests.ts";

export interface HeldKey {
  readonly publicKey: Uint8Array;
  readonly source: SecretKey | RemoteSigner;
  /** Of EIP-2334, if its keystore names one. */
  readonly derivationPath?: string;
  /** When another client last wrote its database. The key waits for a history that is imported after that. */
  readonly foreignHistoryAt?: number;
}

/** Whether a key signs, or else why not. */
export const KEY_STATES = ["signing", "needs_history", "watched", "doppelganger"] as const;
export type KeyState = (typeof KEY_STATES)[number];

const OBSTACLES: Readonly<Record<Exclude<KeyState, "signing">, string>> = {
  needs_history: "waits for its slashing history from another client",
  watched: "is being watched for a doppelganger",
  doppelganger: "is in use elsewhere",
};

function asError(error: unknown): Error {
  return error instanceof Error ? error : new Error(String(error));
}

export class Keyring implements Signer {
  private readonly keys = new Map<Hex, HeldKey>();
  private readonly suspects = new Map<Hex, "watched" | "doppelganger">();
  private readonly pool = new SigningPool();
  private changes = 0;

  constructor(
    readonly protection: SlashingProtection,
    /** With it, a new key signs nothing until `settle` has cleared it. */
    private readonly watchesNewKeys = false,
  ) {}

  /** Changes whenever a key comes or goes, or may have changed its state. */
  get revision(): number {
    return this.changes + this.protection.imports;
  }

  get held(): ReadonlyMap<Hex, HeldKey> {
    return this.keys;
  }

  /** Gives false for a key that is held already, which stays as it is. */
  add(key: HeldKey): boolean {
    const name = toHex(key.publicKey);
    if (this.keys.has(name)) return false;
    this.keys.set(name, key);
    if (this.watchesNewKeys) this.suspects.set(name, "watched");
    this.changes++;
    return true;
  }

  /** From this call on no signature of the key comes out, not even one that is under way. */
  remove(name: Hex): void {
    this.suspects.delete(name);
    if (this.keys.delete(name)) this.changes++;
  }

  /** Ends the watch on a key. */
  settle(name: Hex, verdict: "clear" | "doppelganger"): void {
    if (this.suspects.get(name) !== "watched") return;
    if (verdict === "clear") this.suspects.delete(name);
    else this.suspects.set(name, verdict);
    this.changes++;
  }

  stateOf(name: Hex): KeyState | undefined {
    const key = this.keys.get(name);
    if (key === undefined) return undefined;
    const importedAt = this.protection.marksOf(name)?.importedAt ?? NEVER;
    if (key.foreignHistoryAt !== undefined && importedAt < key.foreignHistoryAt) return "needs_history";
    return this.suspects.get(name) ?? "signing";
  }

  keysIn(state: KeyState): Hex[] {
    return [...this.keys.keys()].filter((name) => this.stateOf(name) === state);
  }

  sign(requests: readonly SigningRequest[], signal: AbortSignal): Signing[] {
    const names = requests.map(({ publicKey }) => toHex(publicKey));
    const keys = names.map((name) => this.keys.get(name));
    const isStillHeld = (at: number): boolean => keys[at] !== undefined && this.keys.get(names[at]) === keys[at];
    const gone = (at: number): Error => new Error(`Key ${names[at]} is not held by this client`);

    const signings = this.refusalsOf(requests, names).then((refusals) => {
      const sources = keys.map((key, at) => refusals[at] ?? (isStillHeld(at) ? key?.source : undefined) ?? gone(at));
      signal.throwIfAborted();
      return this.dispatch(requests, sources, signal);
    });
    return requests.map(async (_, at) => {
      try {
        const signature = await (await signings)[at];
        return signature instanceof Error || isStillHeld(at) ? signature : gone(at);
      } catch (error) {
        return asError(error);
      }
    });
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  /** Decides before it awaits anything, and resolves once what may be signed is on disk. */
  private async refusalsOf(requests: readonly SigningRequest[], names: readonly Hex[]): Promise<(Error | undefined)[]> {
    const refusals = requests.map(({ kind }, at) => {
      const state = this.stateOf(names[at]);
      if (state === undefined) return new Error(`Key ${names[at]} is not held by this client`);
      // Only the operator asks for an exit, and no exit can be slashed.
      return state === "signing" || kind === "exit" ? undefined : new Error(`Key ${names[at]} ${OBSTACLES[state]}`);
    });
    const slashable = requests.flatMap((request, at) => {
      const message = refusals[at] === undefined ? slashableOf(request) : undefined;
      return message === undefined ? [] : [{ at, key: names[at], message }];
    });
    const verdicts = await this.protection.admit(slashable);
    for (const [position, { at }] of slashable.entries()) refusals[at] = verdicts[position];
    return refusals;
  }

  private dispatch(
    requests: readonly SigningRequest[],
    sources: readonly (HeldKey["source"] | Error)[],
    signal: AbortSignal,
  ): Signing[] {
    const jobs = sources.flatMap((key, at) =>
      key instanceof SecretKey ? [{ key, message: requests[at].signingRoot }] : [],
    );
    const local = this.pool.sign(jobs, requests.every(canWait) ? "background" : "urgent");
    let next = 0;
    return sources.map(async (source, at) => {
      if (source instanceof Error) return source;
      return (source instanceof SecretKey ? local[next++] : source.sign(requests[at], signal)).catch(asError);
    });
  }
}
