// Columns and custody between real nodes.
import { randomBytes } from "node:crypto";
import { ENR } from "@chainsafe/enr";
import { accept, builtInConfig, columnsOfGroups, custodyGroups, Spec } from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { PeerColumns } from "../src/peers/peer-columns.ts";
import { protocolTable } from "../src/reqresp/protocols.ts";
import { wireProtocols } from "../src/reqresp/wire-protocols.ts";
import { columnCodec } from "../src/sidecar-formats.ts";
import { columnAt, spec, startNode, until } from "./peers.ts";

const ALL = [...Array(128).keys()];

const chunkOf = (slot, column) => ({ slot, bytes: columnCodec(spec, spec.forkAtSlot(slot)).serialize(column) });

async function pair(serverOptions = {}, clientOptions = {}) {
  const server = await startNode(serverOptions);
  const client = await startNode({ ...clientOptions, staticPeers: [server.tcp] });
  await until(() => client.p2p.peers()[0]?.columns);
  return { server, client };
}

describe("sidecars on the wire", () => {
  it("are bounded by the schedule's most blobs, and are spoken where their forks have slots", () => {
    for (const slot of [79, 80]) {
      expect(chunkOf(slot, columnAt(slot, 0, 12)).bytes.length).toBe(columnCodec(spec, spec.forkAtSlot(slot)).maxSize);
    }
    const mainnet = new Spec(builtInConfig("mainnet"));
    const limits = wireProtocols(mainnet, protocolTable(mainnet))
      .filter(({ id }) => id.includes("sidecars"))
      .map(({ id, request }) => [id, request.max]);
    expect(limits).toEqual([
      ["/eth2/beacon_chain/req/blob_sidecars_by_range/1/ssz_snappy", 16],
      ["/eth2/beacon_chain/req/blob_sidecars_by_root/1/ssz_snappy", 128 * 9 * 40],
      ["/eth2/beacon_chain/req/data_column_sidecars_by_range/1/ssz_snappy", 20 + 1024],
      ["/eth2/beacon_chain/req/data_column_sidecars_by_root/1/ssz_snappy", 128 * (40 + 1024)],
    ]);
  });

  it("are asked for across Gloas, up to the largest request, and a column that cannot exist is refused", async () => {
    const columns = [79, 80].map((slot) => columnAt(slot, 5, 12));
    const asked = [];
    const answer = (request) => {
      asked.push(request);
      return [chunkOf(79, columns[0]), chunkOf(80, columns[1])];
    };
    const { server, client } = await pair({ responders: { columnsByRange: answer, columnsByRoot: answer } });
    const ask = (name, request) => client.p2p.request(server.id, name, request);
    const range = { startSlot: 79n, count: 2n, columns: [5n] };
    const roots = ALL.map(() => ({ blockRoot: new Uint8Array(randomBytes(32)), columns: ALL.map(BigInt) }));
    expect(await ask("columnsByRange", range)).toEqual({ values: columns });
    expect(await ask("columnsByRoot", roots)).toEqual({ values: columns });
    expect(await ask("columnsByRange", { ...range, columns: [128n] })).toEqual({
      failure: "refused",
      detail: "code 1: there are 128 columns",
    });
    expect(await ask("columnsByRange", { ...range, columns: [] })).toEqual({ values: [] });
    expect(asked).toEqual([range, roots]);
  });

  it("reach only the nodes that sample them, on the column's own subnet", async () => {
    const heard = [];
    const data_column_sidecar = async ({ index }, _peer, subnet) => accept(heard.push([index, subnet]));
    const { server, client } = await pair({}, { validators: { data_column_sidecar } });
    client.p2p.setCustody(4, [77]);
    await until(() => server.p2p.publish("data_column_sidecar", columnAt(88, 77)));
    expect(await server.p2p.publish("data_column_sidecar", columnAt(88, 78))).toBe(0);
    await until(() => heard.length > 0);
    expect(heard).toEqual([[77n, 77]]);
  });
});

describe("custody", () => {
  it("is in the record and the metadata, and a peer's follows from its node id", async () => {
    const told = [];
    const server = await startNode();
    const before = server.p2p.identity();
    server.p2p.setCustody(9, []);
    const { enr, metadata } = server.p2p.identity();
    const record = ENR.decodeTxt(enr);
    expect([metadata.custodyGroupCount, metadata.seqNumber, [...record.kvs.get("cgc")]]).toEqual([
      9n,
      before.metadata.seqNumber + 1n,
      [9],
    ]);
    await startNode({ staticPeers: [server.tcp], handlers: { onPeerColumns: (...args) => told.push(args) } });
    await until(() => told.length > 0);
    const columnsFor = (count) => columnsOfGroups(spec, custodyGroups(spec, BigInt(`0x${record.nodeId}`), count));
    expect(told).toEqual([[server.id, columnsFor(9)]]);

    const columns = new PeerColumns(spec);
    expect([undefined, 129, 2n ** 64n - 1n, 0n, 128].map((count) => columns.of(server.id, count))).toEqual([
      ...Array(3).fill(columnsFor(4)),
      [],
      ALL,
    ]);
  });
});
