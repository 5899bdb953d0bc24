import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fromHex, toHex } from "@cresset/crypto";
import { describe, expect, it } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";
import { formatInterchange, parseInterchange, SlashingProtection } from "../src/index.ts";
import { memoryDisk } from "./support.ts";

const CHAIN = new Uint8Array(32).fill(7);
const KEY = toHex(new Uint8Array(48).fill(1));
const vote = (sourceEpoch, targetEpoch) => ({ sourceEpoch: BigInt(sourceEpoch), targetEpoch: BigInt(targetEpoch) });
const allows = async (protection, message, key = KEY) => (await protection.admit([{ key, message }]))[0] === undefined;

async function withVotes(count, disk = memoryDisk()) {
  const protection = await SlashingProtection.create(disk, "db", CHAIN);
  for (let epoch = 1; epoch <= count; epoch++) expect(await allows(protection, vote(epoch - 1, epoch))).toBe(true);
  return { disk, protection };
}

it.skipIf(!hasSharedData("suites/slashing-protection.tar.xz"))("passes every case of EIP-3076", async () => {
  const folder = join(unpackShared("suites/slashing-protection.tar.xz"), "slashing-protection/tests");
  const files = readdirSync(folder);
  expect(files.length).toBeGreaterThanOrEqual(29);
  for (const file of files) {
    const { genesis_validators_root: chain, steps } = JSON.parse(readFileSync(join(folder, file), "utf8"));
    const disk = memoryDisk();
    let protection = await SlashingProtection.create(disk, "db", fromHex(chain));
    for (const { interchange, should_succeed, blocks, attestations } of steps) {
      const [result] = await Promise.allSettled([protection.import(parseInterchange(JSON.stringify(interchange)))]);
      expect(result.status === "fulfilled", file).toBe(should_succeed);
      for (const each of [...blocks, ...attestations]) {
        protection = await SlashingProtection.open(disk, "db");
        const message =
          "slot" in each ? { proposalSlot: BigInt(each.slot) } : vote(each.source_epoch, each.target_epoch);
        expect(await allows(protection, message, each.pubkey), `${file} ${JSON.stringify(each)}`).toBe(
          each.should_succeed,
        );
      }
    }
  }
});

describe("an import", () => {
  it("takes history back with, without or with zero signing roots, and never lowers protection", async () => {
    const { protection } = await withVotes(3);
    await allows(protection, { proposalSlot: 2n ** 64n - 2n });
    const bare = formatInterchange(protection.export());
    expect(bare).not.toContain("signing_root");
    await allows(protection, vote(5, 6));
    const rooted = bare.replace(/("(slot|target_epoch)":"\d+")/g, `$1,"signing_root":"${toHex(new Uint8Array(32))}"`);
    for (const text of [rooted, bare, `\ufeff${bare}\r\n`]) await protection.import(parseInterchange(text));
    expect(protection.marksOf(KEY)).toMatchObject({ proposalSlot: 2n ** 64n - 2n, ...vote(5, 6) });
    for (const message of [vote(5, 6), vote(4, 7), { proposalSlot: 2n ** 64n - 2n }])
      expect(await allows(protection, message)).toBe(false);
  });

  it("names what is malformed", async () => {
    const text = formatInterchange((await withVotes(1)).protection.export());
    expect(() => parseInterchange(text.replace('"5"', '"4"'))).toThrow("interchange_format_version: expected 5");
    expect(() => parseInterchange(text.replace('"target_epoch":"1"', '"target_epoch":"-1"'))).toThrow(
      "data: item 0: signed_attestations: item 0: target_epoch",
    );
    expect(() => parseInterchange(text.slice(0, -3))).toThrow("not valid JSON");
  });
});

describe("the database", () => {
  it("is refused with any byte changed, and at any shorter length", async () => {
    const { disk } = await withVotes(3);
    const whole = disk.files.get("db");
    for (let at = 0; at < whole.length; at++) {
      for (const bytes of [whole.subarray(0, at), Buffer.from(whole).fill(whole[at] ^ 1, at, at + 1)]) {
        disk.files.set("db", bytes);
        await expect(SlashingProtection.open(disk, "db")).rejects.toThrow("is damaged");
      }
    }
  });

  it("lets nothing be signed while the disk is full, and recovers", async () => {
    const { disk, protection } = await withVotes(1);
    const { writeAt } = disk;
    disk.writeAt = () => Promise.reject(new Error("no space left"));
    expect((await protection.admit([{ key: KEY, message: vote(1, 2) }]))[0].message).toContain("no space left");
    disk.writeAt = writeAt;
    expect(await allows(protection, vote(1, 3))).toBe(true);
    expect((await SlashingProtection.open(disk, "db")).marksOf(KEY)).toMatchObject(vote(1, 3));
  });

  it("stays small, and whole, as it is written anew", async () => {
    const { disk, protection } = await withVotes(0);
    const keys = Array.from({ length: 200 }, (_, at) => toHex(new Uint8Array(48).fill(at)));
    for (let epoch = 1; epoch <= 150; epoch++)
      await protection.admit(keys.map((key) => ({ key, message: vote(0, epoch) })));
    await protection.close();
    expect(disk.files.get("db").length).toBeLessThan(1.1 * 2 ** 20);
    expect((await SlashingProtection.open(disk, "db")).export()).toEqual(protection.export());
  });
});
