// Answers to peers' requests, streamed from the chain's stored bytes.
import type { Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { type DataResponders, type ResponseChunk, ResponseError } from "@cresset/p2p";
import { narrow, slotOfEncodedBlock } from "@cresset/spec";

export function respondersOf(chain: Chain): DataResponders {
  const { history, forkChoice, spec } = chain;

  const servedRange = (request: { startSlot: bigint; count: bigint }): [start: number, count: number] => {
    const [start, count] = [narrow(request.startSlot), narrow(request.count)];
    const { MAX_REQUEST_BLOCKS: limit } = spec.config;
    if (count > limit) throw new ResponseError("invalidRequest", `ask for at most ${limit} slots`);
    if (start < history.earliestSlot) {
      throw new ResponseError("resourceUnavailable", `history starts at slot ${history.earliestSlot}`);
    }
    return start > chain.head.slot ? [chain.head.slot, 0] : [start, count];
  };

  return {
    blocksByRange: (request) => history.blocksByRange(...servedRange(request)),
    envelopesByRange: (request) => history.envelopesByRange(...servedRange(request)),

    async *blocksByRoot(roots): AsyncGenerator<ResponseChunk> {
      for (const root of new Set(roots.map(toHex))) {
        const bytes = await history.blockBytes(root);
        if (bytes !== undefined) yield { bytes, slot: narrow(slotOfEncodedBlock(bytes)) };
      }
    },

    async *envelopesByRoot(roots): AsyncGenerator<ResponseChunk> {
      for (const root of new Set(roots.map(toHex))) {
        if (forkChoice.get(root)?.payload === "invalid") continue;
        const bytes = await history.envelopeBytes(root);
        const block = bytes && (await history.blockBytes(root));
        if (bytes !== undefined && block !== undefined) yield { bytes, slot: narrow(slotOfEncodedBlock(block)) };
      }
    },
  };
}
