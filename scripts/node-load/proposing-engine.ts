// What the benchmark's engine answers so that the node can propose: a payload of 200 transactions, with 21 blobs.
import { toHex } from "@cresset/crypto";
import type { EngineMethods } from "../bench-storage-node.ts";
import { seededBytes } from "./blocks.ts";
import type { Plan } from "./plan.ts";

export function proposingEngine({ blobs }: Plan): EngineMethods {
  const filler = (length: number): string => toHex(seededBytes("payload", length));
  const blobsBundle = Object.fromEntries(Object.entries(blobs).map(([name, items]) => [name, items.map(toHex)]));
  let ordered: object = {};
  return {
    engine_forkchoiceUpdated([{ headBlockHash }, attributes]) {
      if (!attributes) return { payloadStatus: { status: "VALID" } };
      const { timestamp, prevRandao, suggestedFeeRecipient: feeRecipient, withdrawals } = attributes;
      ordered = { parentHash: headBlockHash, timestamp, prevRandao, feeRecipient, withdrawals };
      return { payloadStatus: { status: "VALID" }, payloadId: filler(8) };
    },
    engine_getPayload: () => ({
      executionPayload: {
        ...ordered,
        ...{
          stateRoot: filler(32),
          receiptsRoot: filler(32),
          blockHash: filler(32),
          logsBloom: filler(256),
          extraData: "0x",
        },
        ...{ blockNumber: "0x1", gasLimit: "0x3938700", gasUsed: "0x0", baseFeePerGas: "0x7" },
        ...{ blobGasUsed: "0x2a0000", excessBlobGas: "0x0" },
        transactions: Array.from({ length: 200 }, () => filler(560)),
      },
      blockValue: "0x0",
      blobsBundle,
      shouldOverrideBuilder: false,
      executionRequests: [],
    }),
  };
}
