import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { genesisFile, readAccounts } from "@cresset/execution";
import { localSpec } from "@cresset/spec";
import { expect, it, onTestFinished } from "vitest";

const ADDRESS = "ab".repeat(20);
const specWith = (epoch) =>
  localSpec({
    preset: "minimal",
    fork: "electra",
    forkEpochs: { fulu: 1, gloas: 3 },
    values: { BLOB_SCHEDULE: [{ EPOCH: `${epoch}`, MAX_BLOBS_PER_BLOCK: "21" }] },
  });

function read(contents) {
  const folder = mkdtempSync(join(tmpdir(), "cresset-genesis-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "genesis.json"), contents);
  return readAccounts(join(folder, "genesis.json"));
}

const withAccount = (account, address = ADDRESS) => JSON.stringify({ alloc: { [address]: account } }, undefined, 1);

it("gives an execution client the times of the forks, and mainnet's settings for a blob limit", () => {
  const { config } = JSON.parse(genesisFile(specWith(2), 1000, new Map()).text);
  expect(config).toMatchObject({ pragueTime: 1000, osakaTime: 1048, bpo1Time: 1096, amsterdamTime: 1144 });
  expect(config.blobSchedule.bpo1).toEqual({ target: 14, max: 21, baseFeeUpdateFraction: 11_684_671 });
  expect(() => genesisFile(specWith(4), 1000, new Map())).toThrow("none after Gloas");
});

it("reads accounts however they are spelled and saved", () => {
  const clean = read(withAccount({ balance: "0xff", storage: { [`0x${"00".repeat(31)}01`]: "0x02" } }));
  const other = withAccount({ balance: 255, nonce: "0", storage: { "01": "02" } }, `0x${ADDRESS.toUpperCase()}`);
  expect(read(Buffer.from(`\ufeff${other.replaceAll("\n", "\r\n")}`, "utf16le"))).toEqual(clean);
});

it.each([
  ["{", "it is not JSON"],
  ["{}", "alloc is not an object"],
  [withAccount({}, "abcd"), "alloc.abcd is not an address"],
  [withAccount({ balance: 1e24 }), "balance is not a whole number"],
  [withAccount({ code: "0x1" }), "code is not hexadecimal bytes"],
])("names the fault in a file of accounts (%#)", (contents, problem) => {
  expect(() => read(contents)).toThrow(problem);
});
