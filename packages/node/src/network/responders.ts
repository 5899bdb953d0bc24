// Answers to peers' requests, streamed from the chain's stored bytes.
import { type Chain, PayloadUnavailable, type SidecarKind, WorkRefused } from "@cresset/chain";
import { type Hex, toHex } from "@cresset/crypto";
import { type DataResponders, type RequestOf, type ResponseChunk, ResponseError } from "@cresset/p2p";
import {
  minEpochsForBlockRequests,
  narrow,
  parentRootOfEncodedBlock,
  slotOfEncodedBlock,
  type TypeName,
  type Value,
} from "@cresset/spec";
import { isDamagedItem } from "@cresset/storage";

type Chunks = AsyncGenerator<ResponseChunk, void>;
type SlotRange = RequestOf<"blobsByRange">;
type WantedSidecars = RequestOf<"columnsByRoot">[number];

export function respondersOf(chain: Chain): DataResponders {
  const { history, sidecars, custody, forkChoice, spec, work, clock, lightClient } = chain;

  /** Each read takes its own turn in the work queue, behind the chain's own work, so a slow peer holds no place. */
  function inTurn<Result>(read: () => Promise<Result>): Promise<Result> {
    return work.run("peer_request", read).catch((error) => {
      // An answer that merely ended would say that the chain has nothing more.
      if (isDamagedItem(error) || error instanceof PayloadUnavailable) {
        throw new ResponseError("resourceUnavailable", "we lack some of this at present");
      }
      throw error instanceof WorkRefused ? new ResponseError("serverError", error.message) : error;
    });
  }

  async function* queued<Chunk>(chunks: AsyncGenerator<Chunk, void>): AsyncGenerator<Chunk, void> {
    for (let next = await inTurn(() => chunks.next()); !next.done; next = await inTurn(() => chunks.next())) {
      yield next.value;
    }
  }

  function servedRange(request: SlotRange): [start: number, count: number] {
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
    const slot = bytes && (await history.slotOf(root));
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

  /** An empty answer would say that the blocks have no data, so a range that backfill has not reached is refused. */
  async function* sidecarsByRange(request: SlotRange, kind: SidecarKind, columns?: number[]): Chunks {
    const [start, count] = servedRange(request);
    const heldFrom = columns === undefined ? custody.earliestBlobSlot : custody.earliestSlotOf(columns);
    const forkSlot = spec.startSlot(spec.forks[kind === "blob" ? "deneb" : "fulu"].epoch);
    if (Math.max(start, forkSlot) < Math.min(start + count, heldFrom)) {
      throw new ResponseError("resourceUnavailable", `these sidecars start at slot ${heldFrom}`);
    }
    // An answer must end with all of a block's sidecars.
    const slots = new Set<number>();
    for await (const chunk of sidecars.bytesByRange(start, count, kind, columns)) {
      if (slots.add(chunk.slot).size > spec.config.MAX_REQUEST_BLOCKS_DENEB) return;
      yield chunk;
    }
  }

  async function* sidecarsByRoot(wanted: readonly WantedSidecars[], kind: SidecarKind): Chunks {
    const indicesByRoot = new Map<Hex, Set<number>>();
    for (const { blockRoot, columns } of wanted) {
      const root = toHex(blockRoot);
      const indices = indicesByRoot.get(root) ?? new Set();
      for (const index of columns) indices.add(narrow(index));
      indicesByRoot.set(root, indices);
    }
    for (const [root, indices] of indicesByRoot) {
      for await (const chunk of queued(sidecars.bytesByRoot(root, [...indices]))) {
        if (spec.traitsAt(chunk.slot).hasColumns !== (kind === "column")) break;
        yield chunk;
      }
    }
  }

  function lightClientChunk<Name extends TypeName>(name: Name, message: Value<Name>, slot: bigint): ResponseChunk {
    return { bytes: spec.typeOf(spec.forkAtSlot(slot), name).serialize(message), slot: narrow(slot) };
  }

  async function held<Message>(read: () => Promise<Message | undefined>): Promise<Message> {
    const message = await inTurn(read);
    if (message === undefined) throw new ResponseError("resourceUnavailable", "we have no such light-client data");
    return message;
  }

  return {
    async *lightClientBootstrap(root) {
      const bootstrap = await held(() => lightClient.bootstrap(toHex(root)));
      yield lightClientChunk("LightClientBootstrap", bootstrap, bootstrap.header.beacon.slot);
    },
    async *lightClientUpdates({ startPeriod, count }) {
      for await (const update of queued(lightClient.updates(narrow(startPeriod), narrow(count)))) {
        yield lightClientChunk("LightClientUpdate", update, update.attestedHeader.beacon.slot);
      }
    },
    async *lightClientFinality() {
      const update = await held(() => lightClient.finalityUpdate());
      yield lightClientChunk("LightClientFinalityUpdate", update, update.attestedHeader.beacon.slot);
    },
    async *lightClientOptimistic() {
      const update = await held(() => lightClient.optimisticUpdate());
      yield lightClientChunk("LightClientOptimisticUpdate", update, update.attestedHeader.beacon.slot);
    },
    blocksByRange: (request) => queued(history.blocksByRange(...servedRange(request))),
    envelopesByRange: (request) => queued(history.envelopesByRange(...servedRange(request))),
    blocksByRoot: (roots) => byRoot(roots, block),
    envelopesByRoot: (roots) => byRoot(roots, envelope),
    blocksByHead: ({ beaconRoot }) => queued(ancestry(toHex(beaconRoot))),
    blobsByRange: (request) => queued(sidecarsByRange(request, "blob")),
    columnsByRange: (request) => queued(sidecarsByRange(request, "column", request.columns.map(narrow))),
    blobsByRoot: (blobs) =>
      sidecarsByRoot(
        blobs.map(({ blockRoot, index }) => ({ blockRoot, columns: [index] })),
        "blob",
      ),
    columnsByRoot: (wanted) => sidecarsByRoot(wanted, "column"),
  };
}
