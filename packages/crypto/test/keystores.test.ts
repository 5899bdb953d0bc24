import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";
import {
  createKeystore,
  createMnemonic,
  fromHex,
  interopSecretKey,
  KdfPool,
  openKeystore,
  parseKeystore,
  SecretKey,
  SigningPool,
  seedOfMnemonic,
  toHex,
} from "../src/index.ts";

function closing(pool) {
  onTestFinished(() => pool.close());
  return pool;
}

const CAUSES = {
  missingKdfSectionTestVector: "crypto.kdf.params.dklen is missing",
  unsupportedChecksumFunction: 'crypto.checksum.function is "sha128"',
  unsupportedDkLen: "dklen must be a whole number of at least 32",
  unsupportedPBKDF2Prf: 'prf is "hmac-sha512"',
  v3TestVector: 'version is "3"',
};

it.skipIf(!hasSharedData("suites/keystores.tar.xz"))(
  "opens every published keystore, and says why not a malformed one",
  async () => {
    const folder = join(unpackShared("suites/keystores.tar.xz"), "keystores");
    const cases = JSON.parse(readFileSync(join(folder, "index.json"), "utf8"));
    const { derive } = closing(new KdfPool());
    expect(cases.length).toBeGreaterThanOrEqual(19);
    for (const { file, valid, password, secret, pubkey } of cases) {
      const parse = () => parseKeystore(readFileSync(join(folder, file), "utf8"));
      if (valid === false) expect(parse).toThrow(CAUSES[file.slice("invalid/".length, -".json".length)]);
      else if (password === null) expect(toHex(parse().publicKey)).toBe(`0x${pubkey}`);
      else expect(toHex((await openKeystore(parse(), password, derive)).revealSecret()), file).toBe(secret);
    }
  },
);

it("opens its own keystore with the password as editors save it, and refuses a wrong one or too much work", async () => {
  const [key, { derive }] = [interopSecretKey(0), closing(new KdfPool())];
  const kdf = { name: "scrypt", n: 16, r: 8, p: 1, salt: new Uint8Array(8) };
  const text = await createKeystore(key, { password: "pässword", path: "m/0", kdf }, derive);
  for (const password of ["pa\u0308ssword\r\n", " pässword ", '"pässword"\n']) {
    expect((await openKeystore(parseKeystore(text), password, derive)).publicKey).toEqual(key.publicKey);
  }
  await expect(openKeystore(parseKeystore(text), "password", derive)).rejects.toThrow("the password is wrong");
  expect(() => parseKeystore(text.replace('"n":16', `"n":${2 ** 30}`))).toThrow("over 1 GiB");
  expect(() => parseKeystore(text.replace('"p":1', '"p":1000000'))).toThrow("times the usual work");
});

it("signs on threads as it does on its own", async () => {
  const jobs = Array.from({ length: 40 }, (_, at) => ({
    key: interopSecretKey(at),
    message: new Uint8Array(32).fill(at),
  }));
  const signatures = await Promise.all(closing(new SigningPool()).sign(jobs, "urgent"));
  expect(signatures.map(toHex)).toEqual(jobs.map(({ key, message }) => toHex(key.sign(message))));
});

describe.skipIf(!hasSharedData("suites/key-derivation.tar.xz"))("key derivation", () => {
  const read = (name) => {
    const text = readFileSync(
      join(unpackShared("suites/key-derivation.tar.xz"), `key-derivation/${name}.json`),
      "utf8",
    );
    return JSON.parse(text.replace(/(_SK":\s*)(\d+)/g, '$1"$2"'));
  };

  it("follows EIP-2333", () => {
    for (const { seed, master_SK, child_index, child_SK } of [
      ...read("tree_kdf").kdf_tests,
      read("tree_kdf_intermediate"),
    ]) {
      const secretAt = (path) => BigInt(toHex(SecretKey.derive(fromHex(seed), path).revealSecret()));
      expect([secretAt([]), secretAt([Number(child_index)])]).toEqual([BigInt(master_SK), BigInt(child_SK)]);
    }
  });

  it("follows BIP-39 in every language", async () => {
    for (const [language, cases] of Object.entries(read("mnemonic"))) {
      for (const [entropy, mnemonic, seed] of cases) {
        expect((await createMnemonic(language, fromHex(entropy))).normalize("NFKD")).toBe(mnemonic.normalize("NFKD"));
        expect(toHex(await seedOfMnemonic(mnemonic, "TREZOR")), language).toBe(`0x${seed}`);
      }
    }
  });
});

it("reads a mnemonic however it was noted down, and names a mistake by its place", async () => {
  const words = (await createMnemonic("english", new Uint8Array(32).fill(77))).split(" ");
  const noted = words.map((word, at) => `${at + 1}. ${word.slice(0, 4).toUpperCase()}`).join("\r\n");
  expect(await seedOfMnemonic(noted)).toEqual(await seedOfMnemonic(words.join(" ")));
  await expect(seedOfMnemonic(words.with(4, "xyzzy").join(" "))).rejects.toThrow("word 5 is not");
  await expect(seedOfMnemonic(words.toReversed().join(" "))).rejects.toThrow("checksum");
});
