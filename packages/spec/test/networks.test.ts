import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ENR } from "@chainsafe/enr";
import { fromHex, toHex } from "@cresset/crypto";
import {
  builtInConfig,
  builtInNetwork,
  computeForkDigest,
  digestPeriods,
  NETWORK_NAMES,
  networkFromFolder,
  PRESETS,
  publicNetworkOf,
  readConfigFile,
  Spec,
} from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { hasSharedData, SHARED, unpackShared } from "../../../test-support/shared-data.ts";

const readYaml = (...path) => parse(readFileSync(join(SHARED, ...path), "utf8"), { schema: "failsafe" });
const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
const lowerCased = (value) => JSON.parse(JSON.stringify(value).replace(/0x[0-9a-f]+/gi, (hex) => hex.toLowerCase()));
const digestsOf = ({ spec, genesisValidatorsRoot }) =>
  digestPeriods(spec, genesisValidatorsRoot).map(({ digest }) => toHex(digest));
const recordedDigests = (records) =>
  records
    .flatMap((record) => (record.startsWith("enr:") && ENR.decodeTxt(record).kvs.get("eth2")) || [])
    .map((entry) => toHex(entry.subarray(0, 4)));

const AFTER_GLOAS = /HEZE|INCLUSION_LIST/;

/** Keys that the specification has renamed, or now computes. */
const formerKeys = ({ config, preset }) => ({
  MAX_CHUNK_SIZE: config.MAX_PAYLOAD_SIZE,
  ATTESTATION_SUBNET_PREFIX_BITS: Math.log2(config.ATTESTATION_SUBNET_COUNT) + config.ATTESTATION_SUBNET_EXTRA_BITS,
  MAX_REQUEST_BLOB_SIDECARS: config.MAX_REQUEST_BLOCKS_DENEB * config.MAX_BLOBS_PER_BLOCK,
  MAX_REQUEST_BLOB_SIDECARS_ELECTRA: config.MAX_REQUEST_BLOCKS_DENEB * config.MAX_BLOBS_PER_BLOCK_ELECTRA,
  MAX_REQUEST_DATA_COLUMN_SIDECARS: config.MAX_REQUEST_BLOCKS_DENEB * preset.NUMBER_OF_COLUMNS,
  MIN_EPOCHS_FOR_BLOCK_REQUESTS: config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY + Number(config.CHURN_LIMIT_QUOTIENT / 2n),
});

/** Gnosis and Chiado publish mainnet's values for these, where the formulas give 2304 and 256. We carry neither key. */
const GNOSIS_DEPARTURES = { MIN_EPOCHS_FOR_BLOCK_REQUESTS: 33_024, MAX_REQUEST_BLOB_SIDECARS: 768 };

describe.skipIf(!hasSharedData("published networks"))("published networks", () => {
  it.each(NETWORK_NAMES)(
    "the built-in %s agrees with every published value that it carries or that follows from them",
    (name) => {
      const published = lowerCased(readYaml("networks", name, "config.yaml"));
      const { spec, warnings } = builtInNetwork(name);
      const served = {
        ...Object.fromEntries(Object.entries(spec.preset).map(([key, value]) => [key, String(value)])),
        ...spec.configText,
      };
      const former = { ...formerKeys(spec), ...(spec.config.PRESET_BASE === "gnosis" ? GNOSIS_DEPARTURES : {}) };
      for (const [key, value] of Object.entries(published).filter(([each]) => !AFTER_GLOAS.test(each))) {
        expect(lowerCased(served[key] ?? String(former[key])), key).toEqual(value);
      }
      expect(spec.config).toEqual(networkFromFolder(join(SHARED, "networks", name)).spec.config);
      expect(warnings).toEqual([]);
    },
  );

  it.each(NETWORK_NAMES)("the built-in %s has the published genesis and boot nodes", (name) => {
    const network = builtInNetwork(name);
    expect(readJson(SHARED, "networks", name, "genesis-details.json")).toMatchObject({
      genesis_time: network.genesisTime,
      genesis_validators_root: toHex(network.genesisValidatorsRoot),
      genesis_state_root: toHex(network.genesisStateRoot),
    });
    expect(network.bootNodes).toEqual(networkFromFolder(join(SHARED, "networks", name)).bootNodes);
    expect(publicNetworkOf(network.genesisValidatorsRoot)).toBe(name);
  });

  it.each(["mainnet", "minimal"])("the %s preset and configuration are the specification's", (name) => {
    const files = readdirSync(join(SHARED, "spec/presets", name)).filter((file) => file !== "heze.yaml");
    const values = files.flatMap((file) => Object.entries(readYaml("spec/presets", name, file)));
    expect(PRESETS[name]).toEqual(Object.fromEntries(values.map(([key, value]) => [key, Number(value)])));
    expect(new Spec(builtInConfig(name)).config).toEqual(
      new Spec(readConfigFile(join(SHARED, `spec/configs/${name}.yaml`))).config,
    );
  });

  it("the gnosis preset differs from mainnet's as published", () => {
    const differences = Object.entries(readYaml("networks/gnosis/preset-differences.yaml"));
    expect(PRESETS.gnosis).toEqual({
      ...PRESETS.mainnet,
      ...Object.fromEntries(differences.map(([key, value]) => [key, Number(value)])),
    });
  });

  it.each(["mainnet", "sepolia", "hoodi"])("%s's configuration of 2025 loads, and inherits no later fork", (name) => {
    const older = new Spec(readConfigFile(join(SHARED, "networks", name, "config.2025.yaml")));
    const { spec } = builtInNetwork(name);
    expect(older.config.SLOT_DURATION_MS).toBe(12_000);
    expect(older.forks.electra).toEqual(spec.forks.electra);
    expect(older.forks.gloas.epoch).toBe(Number.POSITIVE_INFINITY);
  });

  it("every devnet's folder loads, with its root, its genesis and its boot nodes", () => {
    const root = join(unpackShared("suites/devnet-configs.tar.xz"), "devnet-configs");
    expect(readdirSync(root).length).toBeGreaterThan(10);
    for (const folder of readdirSync(root).map((name) => join(root, name))) {
      const network = networkFromFolder(folder);
      const has = (file) => existsSync(join(folder, file));
      expect(network.genesisValidatorsRoot !== undefined, folder).toBe(has("genesis_validators_root.txt"));
      expect(network.genesisStatePath !== undefined, folder).toBe(has("genesis.ssz"));
      expect(network.bootNodes.length > 0, folder).toBe(has("bootstrap_nodes.txt"));
      if (!has("bootstrap_nodes.txt")) continue;
      expect(digestsOf(network), folder).toEqual(expect.arrayContaining(recordedDigests(network.bootNodes)));
    }
  });

  it.each([
    ["mainnet", ["0xb5303f2a"]],
    ["sepolia", ["0xa8fee8ee", "0x36fa5013"]],
    ["hoodi", ["0xd2f1997f"]],
    ["holesky", ["0x69b7d974", "0x69ae0e99"]],
    ["gnosis", ["0x824be431", "0x21a6f836", "0x3ebfd484"]],
    ["chiado", ["0x31367043", "0x9d33b675"]],
  ])("%s has had the digests in its boot nodes' records", (name, digests) => {
    const network = builtInNetwork(name);
    expect(recordedDigests(network.bootNodes)).toEqual(expect.arrayContaining(digests));
    expect(digestsOf(network)).toEqual(expect.arrayContaining(digests));
  });

  it("gives Prysm's digest under Fulu, and its next one after a change of the blob limit", () => {
    const folder = join(unpackShared("chains/prysm-geth.tar.xz"), "prysm-geth");
    // This network states no blob schedule, and Prysm then keeps mainnet's.
    const { BLOB_SCHEDULE } = builtInConfig("mainnet").values;
    const spec = new Spec(readConfigFile(join(folder, "config.yaml")), { source: "Prysm", values: { BLOB_SCHEDULE } });
    const root = readFileSync(join(folder, "genesis.ssz")).subarray(8, 40);
    const wire = readJson(folder, "wire/index.json");
    const { kvs } = ENR.decodeTxt(wire.enr);
    const nextEpoch = Number(Buffer.from(kvs.get("eth2")).readBigUint64LE(8));
    expect(toHex(computeForkDigest(spec, root, 4))).toBe(wire.fork_digest);
    expect(toHex(computeForkDigest(spec, root, nextEpoch - 1))).toBe(wire.fork_digest);
    expect(spec.forkAtEpoch(nextEpoch)).toBe("fulu");
    expect(toHex(computeForkDigest(spec, root, nextEpoch))).toBe(toHex(kvs.get("nfd")));
  });
});

describe("mainnet's digests", () => {
  it("change at each fork and at each change of the blob limit", () => {
    const network = builtInNetwork("mainnet");
    const periods = digestPeriods(network.spec, network.genesisValidatorsRoot).slice(5, 9);
    expect(periods.map(({ epoch, fork }) => [epoch, fork, network.spec.maxBlobsPerBlock(epoch)])).toEqual([
      [364_032, "electra", 9],
      [411_392, "fulu", 9],
      [412_672, "fulu", 15],
      [419_072, "fulu", 21],
    ]);
    expect(new Set(digestsOf(network)).size).toBe(digestsOf(network).length);
    expect(publicNetworkOf(fromHex("11".repeat(32)))).toBeUndefined();
  });
});
