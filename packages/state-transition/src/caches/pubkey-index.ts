import { getRandomValues } from "node:crypto";
import { bytesEqual, toHex } from "@cresset/crypto";
import { PAGE_MASK, PAGE_SHIFT, PUBKEY_WORDS, type Validators } from "@cresset/state";

const EMPTY = 0;

/**
 * Finds validators by public key, for all branches of one chain, in about 20 bytes a validator.
 *
 * It holds no keys, only a fingerprint of each; a match is confirmed against the state that asks. Branches agree on
 * the key at each index unless their deposits differ. An index where they do not agree is contested.
 */
export class PubkeyIndex {
  /** Secret, so that no one can choose keys that collide. */
  private readonly salt = getRandomValues(new Uint32Array(PUBKEY_WORDS));
  private fingerprints = new Uint32Array(0);
  /** Open addressing. A slot holds an index plus one. */
  private slots = new Uint32Array(2);
  private count = 0;
  private readonly rivals = new Map<string, Set<number>>();
  readonly contested = new Set<number>();

  /** Takes in the keys from `first` on. All before it must be known. */
  register(validators: Validators, first: number): void {
    if (validators.length > this.fingerprints.length) this.resize(validators.length);
    for (let index = first; index < validators.length; index++) {
      const print = this.fingerprint(validators.pubkeyPage(index >>> PAGE_SHIFT), (index & PAGE_MASK) * PUBKEY_WORDS);
      if (index === this.count) {
        this.fingerprints[this.count++] = print;
        this.insert(index);
      } else if (print !== this.fingerprints[index]) {
        const key = toHex(validators.pubkey(index));
        this.rivals.set(key, (this.rivals.get(key) ?? new Set<number>()).add(index));
        this.contested.add(index);
      }
    }
  }

  find(validators: Validators, pubkey: Uint8Array): number | undefined {
    if (pubkey.length !== PUBKEY_WORDS * 4) return undefined;
    const print = this.fingerprint(new Uint32Array(new Uint8Array(pubkey).buffer), 0);
    const candidates = this.rivals.size > 0 ? [...(this.rivals.get(toHex(pubkey)) ?? [])] : [];
    const mask = this.slots.length - 1;
    for (let slot = print & mask; this.slots[slot] !== EMPTY; slot = (slot + 1) & mask) {
      if (this.fingerprints[this.slots[slot] - 1] === print) candidates.push(this.slots[slot] - 1);
    }
    return candidates
      .sort((left, right) => left - right)
      .find((index) => index < validators.length && bytesEqual(validators.pubkey(index), pubkey));
  }

  private fingerprint(words: Uint32Array, start: number): number {
    let print = 0;
    for (let word = 0; word < PUBKEY_WORDS; word++) {
      print = Math.imul(print ^ words[start + word] ^ this.salt[word], 0x9e3779b1);
      print ^= print >>> 15;
    }
    return print >>> 0;
  }

  private insert(index: number): void {
    const mask = this.slots.length - 1;
    let slot = this.fingerprints[index] & mask;
    while (this.slots[slot] !== EMPTY) slot = (slot + 1) & mask;
    this.slots[slot] = index + 1;
  }

  /** Leaves room for an eighth more keys, with the slots at most two thirds full. */
  private resize(needed: number): void {
    const fingerprints = new Uint32Array(Math.ceil(needed * 1.125));
    fingerprints.set(this.fingerprints);
    this.fingerprints = fingerprints;
    this.slots = new Uint32Array(2 ** Math.ceil(Math.log2(fingerprints.length * 1.5)));
    for (let index = 0; index < this.count; index++) this.insert(index);
  }
}
