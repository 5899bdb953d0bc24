import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { toHex } from "@cresset/crypto";
import { builtInConfig, FileError, formatConfigFile, readConfigFile, Spec } from "@cresset/spec";
import { afterAll, expect, it } from "vitest";
import { readFlagFile } from "../packages/cli/src/flags/config-file.ts";
import { formatInterchange, parseInterchange } from "../packages/validator/src/protection/interchange.ts";
import { Random } from "../test-support/random-values.ts";
import { damageText, fuzz } from "./fuzzer.ts";

const folder = mkdtempSync(join(tmpdir(), "cresset-fuzz-"));
afterAll(() => rmSync(folder, { recursive: true }));

function saved(name, contents) {
  writeFileSync(join(folder, name), contents);
  return join(folder, name);
}

const namesFile = { isRefusal: (error) => error instanceof FileError, damage: damageText };

it("a network's configuration is written back as it was read, or its fault is named", async () => {
  const parse = (bytes) => new Spec(builtInConfig("mainnet"), readConfigFile(saved("config.yaml", bytes)));
  const target = {
    name: "network configuration",
    sample: Buffer.from(formatConfigFile(builtInConfig("mainnet").values)),
    parse,
    check: (spec) => expect(parse(formatConfigFile(spec.configText)).config).toEqual(spec.config),
  };
  await fuzz([target], { ...namesFile, share: 0.2 });
});

it("a file of flags gives text, or its fault is named", async () => {
  const samples = {
    "flags.yaml": 'network: hoodi\nport: 9000\nsupernode: true\nboot-nodes:\n  - "enr:a"\n  - b\n',
    "flags.toml": 'network = "hoodi"\nport = 9000\nsupernode = true\nboot-nodes = ["enr:a", "b"]\n',
  };
  const targets = Object.entries(samples).map(([name, text]) => ({
    name,
    sample: Buffer.from(text),
    parse: (bytes) => readFlagFile(saved(name, bytes)),
    check(flags) {
      for (const value of [...flags.values()].flat()) expect(value).toBeTypeOf("string");
    },
  }));
  await fuzz(targets, { ...namesFile, share: 0.5 });
});

it("a slashing history is written back as it was read, or its fault is named", async () => {
  const random = new Random(3);
  const marks = { proposalSlot: 81_952n, sourceEpoch: 2290n, targetEpoch: 3007n };
  const history = new Map([1, 2].map(() => [toHex(random.bytes(48)), marks]));
  const target = {
    name: "slashing history",
    sample: Buffer.from(formatInterchange({ genesisValidatorsRoot: random.bytes(32), history })),
    parse: (bytes) => parseInterchange(Buffer.from(bytes).toString()),
    check: (read) => expect(parseInterchange(formatInterchange(read))).toEqual(read),
  };
  await fuzz([target], { isRefusal: (error) => error instanceof RangeError, damage: damageText });
});
