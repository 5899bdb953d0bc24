// Peers that misbehave towards one node on loopback, each in its own way, until it hangs up on them.

import { randomBytes } from "node:crypto";
import { toHex } from "@cresset/crypto";
import { encodeSignedBlock } from "@cresset/spec";
import { RPC } from "@libp2p/gossipsub/message";
import { encode as encodeVarint } from "uint8-varint";
import { encodeChunk, encodeRequest } from "../../p2p/src/wire/chunks.ts";
import { compressBlock, encodeFrames } from "../../p2p/src/wire/snappy.ts";

export const protocol = (name: string) => `/eth2/beacon_chain/req/${name}/ssz_snappy`;
export const BY_RANGE = protocol("beacon_blocks_by_range/2");
const BY_ROOT = protocol("beacon_blocks_by_root/2");
const GOSSIP = "/meshsub/1.1.0";

const uint64 = (value: number) => new Uint8Array(new BigUint64Array([BigInt(value)]).buffer);
const repeat = (count: number, act) => Promise.allSettled(Array.from({ length: count }, (_, index) => act(index)));
/** 4 MiB of zeros in about 200 KB. */
const BOMB = Buffer.concat(encodeFrames(new Uint8Array(4 * 2 ** 20)));

async function finish(stream, ...parts) {
  for (const part of parts) stream.send(part);
  await stream.close();
}

const send = async (connection, id: string, ...parts) => finish(await connection.newStream(id), ...parts);

function gossipFrame(digest, payloads) {
  const topic = `/eth2/${toHex(digest).slice(2)}/beacon_block/ssz_snappy`;
  const rpc = RPC.encode({ subscriptions: [], messages: payloads.map((data) => ({ topic, data })) });
  return Buffer.concat([encodeVarint(rpc.length), rpc]);
}

/**
 * `attack` is one round, which is repeated while the connection lasts. `serve` answers requests for blocks, which the
 * peer draws by claiming a head that nobody has. `rule` is what it must be blamed for.
 */
export const HOSTILE = {
  "floods requests": {
    rule: "too_many_requests",
    attack: ({ connection }) => repeat(64, () => send(connection, protocol("ping/1"), encodeRequest(uint64(0)))),
  },
  "floods gossip with old blocks": {
    rule: "gossip_flood",
    attack({ connection, digest, spec, oldBlock }) {
      const copy = () => compressBlock(encodeSignedBlock(spec, { ...oldBlock, signature: randomBytes(96) }));
      return send(connection, GOSSIP, gossipFrame(digest, Array.from({ length: 250 }, copy)));
    },
  },
  "lies about its chain": {
    rule: "range_wrong_slot",
    serve: ({ stream, digest, spec, oldBlock }) =>
      finish(stream, ...Array(2).fill(encodeChunk({ context: digest, bytes: encodeSignedBlock(spec, oldBlock) }))),
  },
  "sends oversized requests": {
    rule: "request_malformed",
    attack: ({ connection }) => repeat(12, () => send(connection, BY_ROOT, encodeVarint(2 ** 31), randomBytes(1000))),
  },
  "sends oversized gossip": {
    rule: "gossip_oversized",
    attack: ({ connection }) => send(connection, GOSSIP, encodeVarint(2 ** 28), randomBytes(2 ** 16)),
  },
  "sends over-compressed requests": {
    rule: "request_malformed",
    attack: ({ connection }) =>
      repeat(12, () => send(connection, BY_ROOT, encodeVarint(32_768), BOMB.subarray(0, 30_000))),
  },
  "sends over-compressed answers": {
    rule: "response_malformed",
    serve: ({ stream, digest }) => finish(stream, Uint8Array.of(0, ...digest), encodeVarint(100_000), BOMB),
  },
  "sends over-compressed gossip": {
    rule: "gossip_undecodable",
    attack: ({ connection, digest }) =>
      send(connection, GOSSIP, gossipFrame(digest, [Buffer.concat([encodeVarint(2 ** 30), randomBytes(100)])])),
  },
  "opens requests and falls silent": {
    rule: "request_never_sent",
    attack: ({ connection }) =>
      repeat(12, async () => {
        const stream = await connection.newStream(BY_RANGE);
        await new Promise((resolve) => stream.addEventListener("close", resolve));
      }),
  },
  "opens streams and names no protocol": {
    rule: "too_many_streams",
    attack: ({ connection }) =>
      repeat(150, async () => (await connection.muxer.createStream()).send(Uint8Array.of(19))),
  },
};

/** Makes a bare peer pass the handshake, and serve blocks as `kind` does. */
export async function prepare(peer, kind, context) {
  await peer.handle(protocol("status/2"), (stream) => {
    const head = kind.serve ? [randomBytes(32), uint64(context.slot())] : [context.genesisRoot, uint64(0)];
    const status = Buffer.concat([context.digest, new Uint8Array(40), ...head, uint64(0)]);
    return finish(stream, encodeChunk({ bytes: status }));
  });
  if (kind.serve) await peer.handle(BY_RANGE, (stream) => kind.serve({ ...context, stream }));
}
