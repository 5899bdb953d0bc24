// BIP-39. The word lists are loaded only when a mnemonic is at hand.
import { randomBytes } from "node:crypto";
import { entropyToMnemonic, mnemonicToSeedSync, validateMnemonic } from "@scure/bip39";

const WORD_LISTS = {
  english: () => import("@scure/bip39/wordlists/english.js"),
  chinese_simplified: () => import("@scure/bip39/wordlists/simplified-chinese.js"),
  chinese_traditional: () => import("@scure/bip39/wordlists/traditional-chinese.js"),
  czech: () => import("@scure/bip39/wordlists/czech.js"),
  french: () => import("@scure/bip39/wordlists/french.js"),
  italian: () => import("@scure/bip39/wordlists/italian.js"),
  japanese: () => import("@scure/bip39/wordlists/japanese.js"),
  korean: () => import("@scure/bip39/wordlists/korean.js"),
  portuguese: () => import("@scure/bip39/wordlists/portuguese.js"),
  spanish: () => import("@scure/bip39/wordlists/spanish.js"),
} as const;

export type MnemonicLanguage = keyof typeof WORD_LISTS;
export const MNEMONIC_LANGUAGES = Object.keys(WORD_LISTS) as MnemonicLanguage[];

const WORD_COUNTS = [12, 15, 18, 21, 24];
/** Steel backups keep only this many letters of a word. */
const ABBREVIATED_LETTERS = 4;

export async function createMnemonic(
  language: MnemonicLanguage,
  entropy: Uint8Array = randomBytes(32),
): Promise<string> {
  return entropyToMnemonic(entropy, (await WORD_LISTS[language]()).wordlist);
}

function wholeWord(word: string, list: readonly string[]): string | undefined {
  if (list.includes(word)) return word;
  const matches = word.length === ABBREVIATED_LETTERS ? list.filter((each) => each.startsWith(word)) : [];
  return matches.length === 1 ? matches[0] : undefined;
}

/** Takes any language, letter case, spacing, numbering and abbreviation. Errors name places, never words. */
export async function seedOfMnemonic(text: string, passphrase = ""): Promise<Uint8Array> {
  const written =
    text
      .normalize("NFKD")
      .toLowerCase()
      .match(/[\p{L}\p{M}]+/gu) ?? [];
  if (!WORD_COUNTS.includes(written.length)) {
    throw new RangeError(`a mnemonic has ${WORD_COUNTS.join(", ")} words, and this has ${written.length}`);
  }
  const valid = new Set<string>();
  let fewestUnknown = [...written.keys()];
  for (const language of MNEMONIC_LANGUAGES) {
    const { wordlist } = await WORD_LISTS[language]();
    const words = written.map((word) => wholeWord(word, wordlist));
    const unknown = [...words.keys()].filter((at) => words[at] === undefined);
    if (unknown.length < fewestUnknown.length) fewestUnknown = unknown;
    if (unknown.length === 0 && validateMnemonic(words.join(" "), wordlist)) valid.add(words.join(" "));
  }
  const mnemonic = valid.size === 1 ? [...valid][0] : written.join(" ");
  if (valid.has(mnemonic)) return mnemonicToSeedSync(mnemonic, passphrase);
  if (valid.size > 1) throw new RangeError("the shortened mnemonic fits several languages: write its words in full");
  if (fewestUnknown.length > 0) throw new RangeError(`word ${fewestUnknown[0] + 1} is not in the BIP-39 word list`);
  throw new RangeError("the mnemonic's checksum is wrong: a word is mistaken, or out of place");
}
