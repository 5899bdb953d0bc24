import { claimOf } from "@cresset/chain";
import { fromHex, sharedKzg } from "@cresset/crypto";
import { BlobPool } from "@cresset/execution";
import { subnetOfBlob, subnetOfColumn } from "@cresset/spec";
import { buildBlobSidecars, buildColumns, columnFrameOf } from "@cresset/state-transition";
import { LocalNetwork } from "./local-network.ts";

export const blobPool = new BlobPool(sharedKzg(), 2, "availability");

/** The block of slot 1 with all that belongs to it, and a node that has seen none of it. */
export async function blobScene(fork, { values, ...receiver } = {}) {
  await blobPool.filled;
  const proposer = await LocalNetwork.start(fork, { blobPool, values });
  const { spec } = proposer;
  await proposer.moveTo(1);
  const { block: message, root, envelope, blobsBundle } = await proposer.producer.block(await proposer.blockRequest(1));
  const sign = (domain, signed) => proposer.sign(Number(message.proposerIndex), domain, 1, signed);
  const block = { message, signature: sign("BEACON_PROPOSER", fromHex(root)) };
  const payload = envelope && {
    message: envelope,
    signature: sign("BEACON_BUILDER", proposer.rootOf(1, "ExecutionPayloadEnvelope", envelope)),
  };
  const { blobs, proofs } = blobsBundle;
  const sidecars =
    fork === "electra"
      ? buildBlobSidecars(spec, block, blobs, proofs)
      : await buildColumns(sharedKzg(), columnFrameOf(spec, block), blobs, proofs);

  const node = await LocalNetwork.start(fork, { values, ...receiver });
  await node.moveTo(1);
  const [missing, published] = [[], []];
  node.chain.events.on("missing", (event) => missing.push(event));
  node.chain.sidecars.publishThrough(async (sidecar) => published.push(sidecar));
  const claim = claimOf(spec, block);
  const subnetOf = ({ index }) => (fork === "electra" ? subnetOfBlob(spec, fork, index) : subnetOfColumn(spec, index));
  return {
    spec,
    node,
    block,
    payload,
    root,
    claim,
    blobs,
    proofs,
    sidecars,
    missing,
    published,
    required: node.chain.sidecars.required(claim).map((index) => sidecars[index]),
    gossip: (sidecar) => node.chain.sidecars.receiveGossip(sidecar, subnetOf(sidecar)),
    /** Gives the verdict on whichever of the two needs the data. */
    async bringBlockAndPayload() {
      const verdict = await node.chain.importBlock(block, "gossip", { origin: "peer" });
      return payload ? node.chain.importPayload(payload, "gossip", { origin: "peer" }) : verdict;
    },
    async isImported() {
      await node.chain.idle();
      return node.chain.forkChoice.get(root)?.payload === "valid";
    },
  };
}
