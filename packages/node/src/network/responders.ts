// Answers to peers' requests, streamed from the chain's stored bytes.
import { type Chain, WorkRefused } from "@cresset/chain";
import { type Hex, toHex } from "@cresset/crypto";
import { type DataResponders, type ResponseChunk, ResponseError } from "@cresset/p2p";
import { minEpochsForBlockRequests, narrow, parentRootOfEncodedBlock, slotOfEncodedBlock } from "@cresset/spec";

type Chunks = AsyncGenerator<ResponseChunk, void>;

export function respondersOf(chain: Chain): DataResponders {
  const { history, forkChoice, spec, work, clock } = chain;

  /** Each read takes its own turn in the work queue, behind the chain's own work, so a slow peer holds no place. */
  function inTurn<Result>(read: () => Promise<Result>): Promise<Result> {
    return work.run("peer_request", read).catch((error) => {
      throw error instanceof WorkRefused ? new ResponseError("serverError", error.message) : error;
    });
  }

  async function* queued(chunks: Chunks): Chunks {
    for (let next = await inTurn(() => chunks.next()); !next.done; next = await inTurn(() => chunks.next())) {
      yield next.value;
    }
  }

  function servedRange(request: { startSlot: bigint; count: bigint }): [start: number, count: number] {
    const start = narrow(request.startSlot);
    if (start < history.earliestSlot) {
      throw new ResponseError("resourceUnavailable", `history starts at slot ${history.earliestSlot}`);
    }
    return start > chain.head.slot ? [chain.head.slot, 0] : [start, narrow(request.count)];
  }

  async function block(root: Hex): Promise<Required<ResponseChunk> | undefined> {
    const bytes = await history.blockBytes(root);
    return bytes && { bytes, slot: narrow(slotOfEncodedBlock(bytes)) };
  }

  async function envelope(root: Hex): Promise<ResponseChunk | undefined> {
    const bytes = forkChoice.get(root)?.payload === "invalid" ? undefined : await history.envelopeBytes(root);
    const slot = bytes && (await block(root))?.slot;
    return bytes === undefined || slot === undefined ? undefined : { bytes, slot };
  }

  async function* byRoot(roots: Uint8Array[], read: (root: Hex) => Promise<ResponseChunk | undefined>): Chunks {
    for (const root of new Set(roots.map(toHex))) {
      const chunk = await inTurn(() => read(root));
      if (chunk !== undefined) yield chunk;
    }
  }

  async function* ancestry(root: Hex): Chunks {
    const firstSlot = spec.startSlot(
      Math.max(0, clock.currentEpoch - minEpochsForBlockRequests(spec, clock.currentEpoch)),
    );
    for (let chunk = await block(root); chunk !== undefined; ) {
      yield chunk;
      chunk = await block(toHex(parentRootOfEncodedBlock(chunk.bytes)));
      if (chunk !== undefined && chunk.slot < firstSlot) return;
    }
  }

  const noSidecars = (): never => {
    throw new ResponseError("resourceUnavailable", "no sidecars are held");
  };

  return {
    blobsByRange: noSidecars,
    blobsByRoot: noSidecars,
    columnsByRange: noSidecars,
    columnsByRoot: noSidecars,
    blocksByRange: (request) => queued(history.blocksByRange(...servedRange(request))),
    envelopesByRange: (request) => queued(history.envelopesByRange(...servedRange(request))),
    blocksByRoot: (roots) => byRoot(roots, block),
    envelopesByRoot: (roots) => byRoot(roots, envelope),
    blocksByHead: ({ beaconRoot }) => queued(ancestry(toHex(beaconRoot))),
  };
}
