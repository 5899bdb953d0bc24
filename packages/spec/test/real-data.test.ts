import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { decompress } from "@chainsafe/snappy-wasm";
import { toHex } from "@cresset/crypto";
import { blockRootOf, builtInNetwork, decodeSignedBlock, encodeSignedBlock } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { genesisBlock } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { hasSharedData, SHARED, unpackShared } from "../../../test-support/shared-data.ts";

const isPresent = hasSharedData("real blocks and states");
const archives = isPresent ? readdirSync(join(SHARED, "blocks")).filter((name) => name.endsWith(".tar.xz")) : [];
const { spec: mainnet } = builtInNetwork("mainnet");
const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
const headerRoot = (header) => toHex(mainnet.types.phase0.BeaconBlockHeader.hashTreeRoot(header));
const expectSameBytes = (ours, theirs, name) => expect(Buffer.compare(ours, theirs), name).toBe(0);

function unpack(parent, archive) {
  const folder = join(unpackShared(`${parent}/${archive}`), archive.replace(".tar.xz", ""));
  const entries = readJson(folder, "index.json").map((entry) => ({
    ...entry,
    bytes: readFileSync(join(folder, entry.file)),
  }));
  expect(entries.length).toBe(readdirSync(folder).filter((name) => name.endsWith(".ssz")).length);
  return { folder, entries };
}

/** Clients differ in the letter case of addresses. */
function expectJsonTwin(type, json, bytes, name) {
  expectSameBytes(type.serialize(type.fromJson(json)), bytes, name);
  expect(type.toJson(type.deserialize(bytes)), name).toEqual(JSON.parse(JSON.stringify(json).toLowerCase()));
}

describe.skipIf(!isPresent)("real data decodes, hashes to its recorded root and encodes to the same bytes", () => {
  it.each(archives.filter((name) => !name.startsWith("light-client")))("the blocks of %s", (archive) => {
    const { folder, entries } = unpack("blocks", archive);
    for (const { file, bytes, ...entry } of entries) {
      const { spec } = builtInNetwork(entry.network);
      const type = spec.typeOf(entry.fork, entry.type);
      const isSigned = entry.type === "SignedBeaconBlock";
      const value = isSigned ? decodeSignedBlock(spec, bytes) : type.deserialize(bytes);
      expect(spec.forkAtSlot(entry.slot), file).toBe(entry.fork);
      expect(toHex(blockRootOf(spec, value.message ?? value)), file).toBe(entry.block_root);
      expectSameBytes(isSigned ? encodeSignedBlock(spec, value) : type.serialize(value), bytes, file);
      if (entry.json_file === undefined) continue;
      const json = readJson(folder, entry.json_file);
      expectJsonTwin(type, json.data ?? json, bytes, entry.json_file);
    }
  });

  it.each(archives.filter((name) => name.startsWith("light-client")))("the messages of %s", (archive) => {
    const { folder, entries } = unpack("blocks", archive);
    for (const { file, bytes, ...entry } of entries) {
      const type = mainnet.typeOf(entry.fork, entry.type);
      const value = type.deserialize(bytes);
      expect(headerRoot((value.attestedHeader ?? value.header).beacon), file).toBe(entry.header_root);
      if (entry.finalized_root) expect(headerRoot(value.finalizedHeader.beacon), file).toBe(entry.finalized_root);
      expectSameBytes(type.serialize(value), bytes, file);
    }
    const names = {
      bootstrap: "Bootstrap",
      finality: "FinalityUpdate",
      optimistic: "OptimisticUpdate",
      updates: "Update",
    };
    for (const file of readdirSync(folder).filter((name) => name.startsWith("api_"))) {
      const name = `LightClient${names[/([a-z]+)\.json$/.exec(file)[1]]}`;
      for (const { version, data } of [readJson(folder, file)].flat()) {
        const slot = Number((data.attested_header ?? data.header).beacon.slot);
        const twin = entries.find((entry) => entry.type === name && entry.slot === slot);
        expectJsonTwin(mainnet.typeOf(version, name), data, twin.bytes, file);
      }
    }
  });

  it.each([
    [
      "blob_sidecar_12035999_0.ssz",
      "electra",
      "BlobSidecar",
      "0x7b33c32ec32734b80246dd3a02fe35b6e0fce09273c36058cb5b1f082ad3d3f2",
    ],
    [
      "data_column_sidecar_devnet_20_41.ssz",
      "fulu",
      "DataColumnSidecar",
      "0xda0abc44c9fd1ed6f0ce1d23b2d949e17501b9b6388328ad4f4391c8461a7232",
    ],
  ])("%s", (file, fork, name, blockRoot) => {
    const bytes = readFileSync(join(SHARED, "blocks/sidecars", file));
    const sidecar = mainnet.typeOf(fork, name).deserialize(bytes);
    expect(headerRoot(sidecar.signedBlockHeader.message)).toBe(blockRoot);
    expectSameBytes(mainnet.typeOf(fork, name).serialize(sidecar), bytes, file);
  });

  it("six blob sidecars in JSON", () => {
    const type = mainnet.types.deneb.BlobSidecar;
    const { data } = readJson(SHARED, "blocks/sidecars/blob_sidecars_1409759.json");
    expect(data).toHaveLength(6);
    for (const json of data) {
      const sidecar = type.fromJson(json);
      expect(headerRoot(sidecar.signedBlockHeader.message)).toBe(
        "0xc7d9a15af18c4e4db0f69d1e3d6b6f2b8b1ffea2291f65bb4134bbc4dece8782",
      );
      expectJsonTwin(type, json, type.serialize(sidecar), json.index);
    }
  });

  it("Sepolia's states", () => {
    const { spec } = builtInNetwork("sepolia");
    for (const { file, bytes, ...entry } of unpack("chains", "sepolia-states.tar.xz").entries) {
      const state = decodeState(spec, bytes);
      expect([state.forkName, state.slot, state.validators.length, toHex(state.root())]).toEqual([
        entry.fork,
        entry.slot,
        entry.validators,
        entry.state_root,
      ]);
      expectSameBytes(state.encode(), bytes, file);
    }
  });

  it.each(["mainnet", "sepolia", "gnosis", "chiado"])("the genesis of %s", (name) => {
    const { spec, genesisStateRoot, genesisValidatorsRoot } = builtInNetwork(name);
    const bytes = decompress(readFileSync(join(SHARED, "networks", name, "genesis.ssz_snappy")));
    const state = decodeState(spec, bytes);
    expect(toHex(state.root())).toBe(toHex(genesisStateRoot));
    expect(toHex(state.validators.root())).toBe(toHex(genesisValidatorsRoot));
    expectSameBytes(state.encode(), bytes, name);
    const recorded = readJson(SHARED, "networks", name, "genesis-details.json").genesis_block_root;
    if (recorded !== undefined) expect(toHex(blockRootOf(spec, genesisBlock(state).message))).toBe(recorded);
  });
});
