import { FORK_NAMES, isForkFrom } from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { blockCarriesBlobs } from "../src/routes/contents.ts";
import { filled, firstSlotOf, serve, spec, standing } from "./test-server.ts";

const LARGE = [2n ** 53n + 1n, 2n ** 64n - 1n];
const SSZ = { "content-type": "application/octet-stream" };
const cases = FORK_NAMES.flatMap((fork) => LARGE.map((number) => ({ fork, number })));

function blockOf(fork, number) {
  const block = filled(spec.types[fork].SignedBeaconBlock, number);
  block.message.slot = firstSlotOf(fork);
  return block;
}

async function collecting(route, result = { status: 200 }) {
  const received = [];
  const server = await serve({ [route]: ({ body }) => received.push(body) && result });
  return { ...server, received };
}

describe.each(cases)("$number in every uint64 of $fork", ({ fork, number }) => {
  it("is served exactly in a block", async () => {
    const type = spec.types[fork].SignedBeaconBlock;
    const answer = { version: fork, ...standing, data: filled(type, number) };
    const server = await serve({ getBlockV2: () => answer });
    const json = await (await server.get("/eth/v2/beacon/blocks/head")).json();
    expect(json.data.message.proposer_index).toBe(String(number));
    expect(json).toEqual({
      version: fork,
      execution_optimistic: true,
      finalized: false,
      data: type.toJson(answer.data),
    });
    for (const encoding of ["json", "ssz"]) {
      const { data, ...meta } = await server.client(encoding).getBlockV2({ blockId: "head" });
      expect(meta).toEqual({ version: fork, ...standing });
      expect(type.hashTreeRoot(data)).toEqual(type.hashTreeRoot(answer.data));
    }
  });

  it("is served exactly in a state", async () => {
    const type = spec.types[fork].BeaconState;
    const state = filled(type, number);
    const bytes = type.serialize(state);
    const server = await serve({ getStateV2: () => ({ version: fork, ...standing, data: bytes }) });
    expect((await (await server.get("/eth/v2/debug/beacon/states/head")).json()).data).toEqual(type.toJson(state));
    for (const encoding of ["json", "ssz"]) {
      const { data } = await server.client(encoding).getStateV2({ stateId: "head" });
      expect(Buffer.compare(data, bytes)).toBe(0);
    }
  });

  it("is published exactly in a block", async () => {
    const type = spec.types[fork].SignedBeaconBlock;
    const server = await collecting("publishBlockV2");
    const count = blockCarriesBlobs(fork) ? 1 : 0;
    const body = {
      signedBlock: blockOf(fork, number),
      kzgProofs: Array(count).fill(new Uint8Array(48).fill(1)),
      blobs: Array(count).fill(new Uint8Array(131_072).fill(2)),
    };
    for (const encoding of ["json", "ssz"]) await server.client(encoding).publishBlockV2({ body });
    expect(server.received).toHaveLength(2);
    for (const { signedBlock, kzgProofs, blobs } of server.received) {
      expect(type.hashTreeRoot(signedBlock)).toEqual(type.hashTreeRoot(body.signedBlock));
      expect(Buffer.concat([...kzgProofs, ...blobs]).equals(Buffer.concat([...body.kzgProofs, ...body.blobs]))).toBe(
        true,
      );
    }
  });
});

it.each(LARGE)("publishes %s exactly in a payload, with and without its blobs", async (number) => {
  const server = await collecting("publishExecutionPayloadEnvelope");
  const signedEnvelope = filled(spec.types.gloas.SignedExecutionPayloadEnvelope, number);
  const bodies = [{ signedEnvelope }, { signedEnvelope, blobData: { kzgProofs: [new Uint8Array(48)], blobs: [] } }];
  for (const encoding of ["json", "ssz"]) {
    for (const body of bodies) await server.client(encoding).publishExecutionPayloadEnvelope({ body });
  }
  expect(server.received).toEqual([...bodies, ...bodies]);
});

it.each(["9007199254740993", '"18446744073709551616"', '"-1"', '"0x10"', '""', "1.5"])(
  "refuses %s for a uint64 rather than change it",
  async (text) => {
    const server = await collecting("publishBlockV2");
    const json = JSON.stringify(spec.types.gloas.SignedBeaconBlock.toJson(blockOf("gloas", 5n)));
    const response = await server.post("/eth/v2/beacon/blocks", json.replace('"gas_limit":"5"', `"gas_limit":${text}`));
    expect(await response.json()).toEqual({ code: 400, message: expect.stringContaining("uint64") });
    expect(server.received).toEqual([]);
  },
);

describe.each(FORK_NAMES)("without Eth-Consensus-Version under %s", (fork) => {
  it("infers a block's fork from its slot", async () => {
    const server = await collecting("publishBlockV2");
    const type = spec.types[fork].SignedBeaconBlock;
    const block = blockOf(fork, 5n);
    const bare = type.toJson(block);
    const json = blockCarriesBlobs(fork) ? { signed_block: bare, kzg_proofs: [], blobs: [] } : bare;
    await server.post("/eth/v2/beacon/blocks", JSON.stringify(json));
    await server.post("/eth/v2/beacon/blocks", type.serialize(block), SSZ);
    expect(server.received.map(({ signedBlock }) => type.toJson(signedBlock))).toEqual([bare, bare]);
  });

  it("infers the fork of votes from their slot", async () => {
    const server = await collecting("submitPoolAttestationsV2");
    const type = spec.types[fork][isForkFrom(fork, "electra") ? "SingleAttestation" : "Attestation"];
    const vote = filled(type, firstSlotOf(fork));
    const offset = type.fixedSize === null ? [4, 0, 0, 0] : [];
    await server.post("/eth/v2/beacon/pool/attestations", JSON.stringify([type.toJson(vote)]));
    await server.post("/eth/v2/beacon/pool/attestations", Uint8Array.of(...offset, ...type.serialize(vote)), SSZ);
    expect(server.received).toEqual([[vote], [vote]]);
  });
});

it("refuses a block whose header names another fork than its slot", async () => {
  const server = await collecting("publishBlockV2");
  const bytes = spec.types.fulu.SignedBeaconBlock.serialize(blockOf("fulu", 5n));
  const send = (version) => server.post("/eth/v2/beacon/blocks", bytes, { ...SSZ, "eth-consensus-version": version });
  expect((await (await send("deneb")).json()).message).toContain("is deneb, but slot 48 is in fulu");
  expect((await (await send("paris")).json()).message).toContain("Invalid Eth-Consensus-Version");
  expect((await send("FULU")).status).toBe(200);
});

it.each(["0x", "0x00", "0x0100"])("refuses the bit list %s, which lacks its closing bit", async (bits) => {
  const server = await collecting("submitPoolAttestationsV2");
  const { Attestation } = spec.types.phase0;
  const body = JSON.stringify([{ ...Attestation.toJson(Attestation.defaultValue()), aggregation_bits: bits }]);
  const response = await server.post("/eth/v2/beacon/pool/attestations", body, { "eth-consensus-version": "phase0" });
  expect(await response.json()).toEqual({ code: 400, message: expect.stringContaining("item 0") });
});
