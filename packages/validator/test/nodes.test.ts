// Several scripted nodes: failover, broadcast and the quorum.
import { ApiError } from "@cresset/api";
import { describe, expect, it } from "vitest";
import { attesterDuty, deadlines, root, scriptedNode, spec, startOn, until, voteData } from "./scripted-node.ts";

const onChain = (byte) => ({
  produceAttestationData: async ({ slot }) => ({
    data: { ...voteData(slot), target: { epoch: 2n, root: root(byte) } },
  }),
});

describe("a quorum of two in three", () => {
  it("signs every vote on the right chain, although the first node has other duties and another target", async () => {
    const wrong = scriptedNode({
      ...onChain(66),
      getAttesterDuties: async () => ({ dependentRoot: root(66), data: [attesterDuty(0, 20)] }),
    });
    const nodes = [wrong, scriptedNode(), scriptedNode()];
    const client = await startOn(nodes, { quorum: 2 });
    client.goTo(17, deadlines.attestation);
    expect(await client.outcome("attestation", 17)).toMatchObject({ published: 3, failures: [] });
    expect(nodes.map(({ votes }) => votes.map(({ data }) => data.target.root[0]))).toEqual([[], [9, 9, 9], []]);
    await until(() => client.logs.some(({ msg, node }) => msg.includes("disagrees") && node === "node1"));
  });

  it("asks again, and signs once a second node has come round", async () => {
    let asked = 0;
    const late = { produceAttestationData: (request) => onChain(++asked > 1 ? 9 : 5).produceAttestationData(request) };
    const client = await startOn([scriptedNode(), scriptedNode(late), scriptedNode(onChain(6))], { quorum: 2 });
    let offset = deadlines.attestation;
    await until(() => {
      client.goTo(17, Math.min(offset, spec.config.SLOT_DURATION_MS));
      offset += 20;
      return asked > 1;
    });
    expect(await client.outcome("attestation", 17)).toMatchObject({ published: 3, failures: [] });
  });

  it("skips the vote without agreement, and says who said what", async () => {
    let asked = 0;
    const down = { produceAttestationData: () => Promise.reject(new ApiError(503, `syncing ${asked++ && ""}`)) };
    const nodes = [scriptedNode(), scriptedNode(onChain(5)), scriptedNode(down)];
    const client = await startOn(nodes, { quorum: 2 });
    client.goTo(17, deadlines.attestation);
    await until(() => asked > 0);
    client.goTo(18, deadlines.aggregate);
    const { failures } = await client.outcome("attestation", 17);
    expect(failures).toHaveLength(3);
    expect(failures[0]).toMatch(
      /node1 says .*target 2:0x0909.*node2 says .*target 2:0x0505.*node3 says nothing \(syncing/,
    );
    expect(nodes.flatMap(({ votes }) => votes)).toEqual([]);
  });
});

it("goes on with nodes whose future constants differ, and drops those of another chain alone", async () => {
  const { SLOT_DURATION_MS: _, ...fewer } = spec.configText;
  const { data: genesis } = await scriptedNode().api.getGenesis();
  const nodes = [
    { getGenesis: async () => ({ data: { ...genesis, genesisValidatorsRoot: root(8) } }) },
    { getSpec: async () => ({ data: { ...spec.configText, FULU_FORK_VERSION: "0x99999999" } }) },
    {
      getSpec: async () => ({
        data: { ...fewer, NEW: "1", GLOAS_FORK_VERSION: "0x77000000", GLOAS_FORK_EPOCH: "900" },
      }),
    },
    { getSpec: () => Promise.reject(new ApiError(500, "no")) },
  ].map(scriptedNode);
  const client = await startOn(nodes, { broadcast: ["attestations"] });
  client.goTo(17, deadlines.attestation);
  await client.outcome("attestation", 17);
  await expect.poll(() => nodes.map(({ votes }) => votes.length)).toEqual([0, 0, 3, 3]);
  expect(client.nodes.all.map(({ health }) => health)).toEqual(["other_chain", "other_chain", "synced", "synced"]);
});

it("passes over a node that is syncing, one that lies and one that hangs, within the slot", async () => {
  let isAsked = false;
  const nodes = [
    { getSyncingStatus: async () => ({ data: { headSlot: 1, isSyncing: true } }), ...onChain(4) },
    { produceAttestationData: async () => ({ data: voteData(17, 900) }) },
    {
      produceAttestationData() {
        isAsked = true;
        return new Promise(() => {});
      },
    },
    {},
  ].map(scriptedNode);
  const client = await startOn(nodes);
  client.goTo(17, deadlines.attestation);
  await until(() => isAsked);
  client.goTo(17, deadlines.attestation + Math.ceil(client.nodes.patienceMs));
  await client.outcome("attestation", 17);
  expect(nodes.map(({ votes }) => votes.length)).toEqual([0, 0, 0, 3]);
});

it("gives its votes to another node when the one that took them dies", async () => {
  const nodes = [scriptedNode(), scriptedNode()];
  const client = await startOn(nodes);
  client.goTo(17, deadlines.attestation);
  await client.outcome("attestation", 17);
  expect(nodes[1].votes).toEqual([]);
  nodes[0].streams[0].destroy(new Error("connection reset"));
  await expect.poll(() => nodes[1].votes).toEqual(nodes[0].votes);
});
