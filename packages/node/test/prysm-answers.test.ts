import { readFileSync } from "node:fs";
import { join } from "node:path";
import { claimOf, Pools } from "@cresset/chain";
import { fromHex } from "@cresset/crypto";
import { builtInConfig, decodeSignedBlock, readConfigFile, Spec } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { decodeSidecar } from "@cresset/state-transition";
import { multiaddr } from "@multiformats/multiaddr";
import { pino } from "pino";
import { describe, expect, it, onTestFinished } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { ByteReader } from "../../p2p/src/wire/byte-reader.ts";
import { encodeRequest, readChunk } from "../../p2p/src/wire/chunks.ts";
import { startBarePeer } from "../../p2p/test/peers.ts";
import { startNetwork } from "../src/network/network.ts";

/** Context bytes and SSZ, or the code of an error. Compression and an error's words are each client's own. */
async function meaningOf(source, hasContext: boolean) {
  const reader = new ByteReader(source);
  const chunks = [];
  while (!(await reader.atEnd())) {
    const { code, context, bytes } = await readChunk(reader, { min: 0, max: 2 ** 20, hasContext });
    chunks.push(code ?? [context, bytes].map((part) => Buffer.from(part ?? []).toString("hex")));
  }
  return chunks;
}

describe.runIf(hasSharedData("our answers beside Prysm's"))("a node that holds Prysm's recorded chain", () => {
  it("answers the recorded status, block and column requests as Prysm did", async () => {
    const folder = join(unpackShared("chains/prysm-geth.tar.xz"), "prysm-geth");
    const read = (file: string) => readFileSync(join(folder, file));
    const spec = new Spec(builtInConfig("mainnet"), readConfigFile(join(folder, "config.yaml")));
    const recorded = ({ protocol, response }) =>
      meaningOf(
        (async function* () {
          yield read(`wire/${response}`);
        })(),
        /blocks|column/.test(protocol),
      );
    const exchanges = JSON.parse(read("wire/index.json")).reqresp.filter(({ protocol }) =>
      /status|blocks|column/.test(protocol),
    );
    expect(exchanges).toHaveLength(6);

    const [[, status]] = await recorded(exchanges[0]);
    const headSlot = Number(Buffer.from(status, "hex").readBigUInt64LE(76));
    const node = await TestNode.start({ state: decodeState(spec, read("genesis.ssz")) }, headSlot);
    await node.chain.custody.adopt(1n, "supernode");
    const slots = JSON.parse(read("roots.json")).map(({ slot }) => slot);
    const held = slots.filter((slot) => slot > 0 && slot <= headSlot);
    for (const slot of held) {
      const block = decodeSignedBlock(spec, read(`blocks/${slot}.ssz`));
      const claim = claimOf(spec, block);
      const deliveries = node.chain.sidecars.required(claim).map((index) => ({
        sidecar: decodeSidecar(spec, slot, read(`data_columns/${slot}/${index}.ssz`)),
        origin: "recording",
      }));
      await node.chain.sidecars.receive(claim, deliveries, "sync");
      await node.sync({ block });
    }
    const { chain, verifier, registry } = node;
    const network = await startNetwork({
      chain,
      pools: new Pools({ chain, verifier, registry }),
      options: { agent: "test", listenAddresses: ["127.0.0.1"], port: 0 },
      logger: pino({ level: "silent" }),
      registry,
      onFailure: (error) => expect.unreachable(error.message),
    });
    onTestFinished(() => network.close());

    const connection = await (await startBarePeer()).dial(multiaddr(network.identity().addresses[0]));
    for (const exchange of exchanges) {
      const stream = await connection.newStream(exchange.protocol);
      stream.send(encodeRequest(fromHex(exchange.request_ssz)));
      await stream.close();
      const ours = await meaningOf(stream, /blocks|column/.test(exchange.protocol));
      expect(ours, exchange.response).toEqual(await recorded(exchange));
    }
  });
});
