import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { toHex } from "@cresset/crypto";
import {
  builtInNetwork,
  FileError,
  FORK_NAMES,
  formatConfigFile,
  localSpec,
  networkFromFolder,
  readConfigFile,
  readTextFile,
  Spec,
} from "@cresset/spec";
import { afterAll, describe, expect, it } from "vitest";

const folder = mkdtempSync(join(tmpdir(), "cresset-config-"));
const path = join(folder, "config.yaml");
afterAll(() => rmSync(folder, { recursive: true }));

function saved(contents) {
  writeFileSync(path, contents);
  return path;
}
const load = (contents) => new Spec(readConfigFile(saved(contents)));

const GENESIS = "GENESIS_FORK_VERSION: 0x00000000\n";
const CLEAN = `PRESET_BASE: minimal
GENESIS_FORK_VERSION: 0x00000000
ALTAIR_FORK_VERSION: 0x010000ab
ALTAIR_FORK_EPOCH: 5
BELLATRIX_FORK_EPOCH: 18446744073709551615
DEPOSIT_CONTRACT_ADDRESS: 0x00000000219ab540356cBB839Cbe05303d7705Fa
TERMINAL_TOTAL_DIFFICULTY: 58750000000000000000001
DEPOSIT_CHAIN_ID: 9007199254740993
BLOB_SCHEDULE:
  - EPOCH: 9
    MAX_BLOBS_PER_BLOCK: 12
`;

describe("a configuration file", () => {
  it("gives back unquoted hex and large numbers exactly", () => {
    const { config, configText } = load(CLEAN);
    expect(toHex(config.GENESIS_FORK_VERSION)).toBe("0x00000000");
    expect(toHex(config.DEPOSIT_CONTRACT_ADDRESS)).toBe("0x00000000219ab540356cbb839cbe05303d7705fa");
    expect(config.TERMINAL_TOTAL_DIFFICULTY).toBe(58750000000000000000001n);
    expect(config.DEPOSIT_CHAIN_ID).toBe(2n ** 53n + 1n);
    expect(configText.BELLATRIX_FORK_EPOCH).toBe("18446744073709551615");
    expect(formatConfigFile(configText)).toContain("GENESIS_FORK_VERSION: 0x00000000\n");
  });

  it.each(FORK_NAMES)("written for a local network under %s reads back the same", (fork) => {
    const spec = localSpec({ preset: "minimal", fork });
    expect(load(formatConfigFile(spec.configText)).configText).toEqual(spec.configText);
  });

  it.each([
    ["a byte-order mark", `\ufeff${CLEAN}`],
    ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
    ["CR", CLEAN.replaceAll("\n", "\r")],
    ["UTF-16LE", Buffer.from(`\ufeff${CLEAN}`, "utf16le")],
    ["UTF-16BE", Buffer.from(`\ufeff${CLEAN}`, "utf16le").swap16()],
    ["UTF-16 without a mark", Buffer.from(CLEAN, "utf16le")],
    ["lower case", CLEAN.toLowerCase()],
    ["upper case", CLEAN.toUpperCase()],
    ["single quotes", CLEAN.replace(/: (.+)/g, ": '$1'")],
    ["double quotes with spaces inside", CLEAN.replace(/: (.+)/g, ': " $1 "')],
    ["stray spaces and comments", CLEAN.replace(/: (.+)/g, " :\t $1  # note")],
    ["no-break spaces", CLEAN.replaceAll(" ", "\u00a0")],
    ["a document marker", `---\n${CLEAN}`],
  ])("reads the same with %s", (_, contents) => {
    expect(load(contents).configText).toEqual(load(CLEAN).configText);
  });

  it("takes the slot's length in seconds too", () => {
    expect(load(`${GENESIS}SECONDS_PER_SLOT: 4`).config.SLOT_DURATION_MS).toBe(4000);
  });

  it.each([
    ["", "expected lines of the form KEY: value"],
    ["- a list", "expected lines of the form KEY: value"],
    ["A: [1", "not valid YAML"],
    ["GENESIS_DELAY: 1\nGENESIS_DELAY: 2", "not valid YAML"],
    ["GENESIS_DELAY: 1\ngenesis_delay: 2", "GENESIS_DELAY is given twice"],
    ["CONFIG_NAME: mine", "GENESIS_FORK_VERSION is missing"],
    ["AB\0\0\0", "not text"],
    ["PRESET_BASE: huge", 'PRESET_BASE is "huge": expected one of'],
    ["GENESIS_FORK_VERSION: 0x0000", 'GENESIS_FORK_VERSION is "0x0000": expected 0x and 8'],
    ["GENESIS_FORK_VERSION: 10000000", "expected 0x and 8"],
    ["GENESIS_DELAY: -1", 'GENESIS_DELAY is "-1": expected a whole number'],
    ["GENESIS_DELAY: 1e3", "expected a whole number"],
    ["GENESIS_DELAY:", "expected a whole number"],
    ["GENESIS_DELAY: 18446744073709551616", "expected a whole number"],
    ["GENESIS_DELAY: {a: 1}", "GENESIS_DELAY is neither"],
    ["CHURN_LIMIT_QUOTIENT: 0", "from 1 to"],
    ["SECONDS_PER_SLOT: 12\nSLOT_DURATION_MS: 6000", "SECONDS_PER_SLOT is 12, but SLOT_DURATION_MS is 6000"],
    [`${GENESIS}CAPELLA_FORK_EPOCH: 3`, "BELLATRIX_FORK_EPOCH, which must come first, is not scheduled"],
    [`${GENESIS}ALTAIR_FORK_EPOCH: 3`, "ALTAIR_FORK_VERSION is missing"],
    [`${GENESIS}ALTAIR_FORK_EPOCH: 3\nALTAIR_FORK_VERSION: 0x00000000`, "are both 0x00000000"],
    [`${GENESIS}SLOTS_PER_EPOCH: 4`, "the mainnet preset fixes it at 32"],
    ["BLOB_SCHEDULE:\n  - EPOCH: 1", "EPOCH and MAX_BLOBS_PER_BLOCK"],
  ])("of %j is refused with its name and the cause", (contents, cause) => {
    const attempt = () => load(contents);
    expect(attempt).toThrow(FileError);
    expect(attempt).toThrow(`${path}: `);
    expect(attempt).toThrow(cause);
  });

  it("is named if it is missing, a folder or too large", () => {
    expect(() => networkFromFolder(join(folder, "none"))).toThrow("config.yaml: there is no such file");
    expect(() => readConfigFile(folder)).toThrow(`${folder}: this is a folder`);
    expect(() => load("#".repeat(2 ** 20 + 1))).toThrow(`${path}: the file is larger than`);
  });
});

describe("values laid over a built-in network", () => {
  it("schedule a fork and change nothing else, here or in the next network that is made", () => {
    const before = builtInNetwork("mainnet").spec.config;
    const { spec, warnings } = builtInNetwork("mainnet", saved("GLOAS_FORK_EPOCH: 500000"));
    expect(spec.config).toEqual({ ...before, GLOAS_FORK_EPOCH: 500_000 });
    expect([spec.forkAtEpoch(499_999), spec.forkAtEpoch(500_000)]).toEqual(["fulu", "gloas"]);
    expect(warnings).toEqual([]);
    expect(builtInNetwork("mainnet").spec.config).toEqual(before);
  });

  it("warn of a misspelt key and of a fork that this release does not know", () => {
    const { warnings } = builtInNetwork("mainnet", saved("GLOAS_EPOCH: 5\nHEZE_FORK_EPOCH: 600000"));
    expect(warnings).toEqual([
      expect.stringContaining("does not read GLOAS_EPOCH"),
      expect.stringContaining("HEZE_FORK_EPOCH schedules a fork"),
    ]);
  });

  it.each([
    ["GENESIS_FORK_VERSION: 0x00000077", "use --testnet-dir"],
    ["PRESET_BASE: minimal", "use --testnet-dir"],
    ["GLOAS_FORK_EPOCH: 7", "which must come first"],
    ["FULU_FORK_EPOCH: 7", "which must come first"],
    ["ELECTRA_FORK_EPOCH: 900000", "which must come first"],
    ["GENESIS_FORK_VERSION: 0x01000000", "are both 0x01000000"],
    ["BLOB_SCHEDULE: [{EPOCH: 500000, MAX_BLOBS_PER_BLOCK: 5000}]", "allows 5000 blobs"],
  ])("are refused for %j, naming the operator's file", (contents, cause) => {
    expect(() => builtInNetwork("mainnet", saved(contents))).toThrow(new RegExp(`^${path}: .*${cause}`));
  });
});

it("text in Windows-1252 reads as it was typed", () => {
  writeFileSync(path, Uint8Array.of(0x63, 0x61, 0x66, 0xe9, 0x80));
  expect(readTextFile(path)).toBe("café€");
});
