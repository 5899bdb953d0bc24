import { ApiError, type BeaconEvent, type BeaconHandlers } from "@cresset/api";
import type { Chain, ChainEventMap } from "@cresset/chain";
import { fromHex } from "@cresset/crypto";
import { type Cancel, versionedHashOf } from "@cresset/spec";
import { lastRootBefore } from "../dependent-root.ts";
import { EventQueue } from "../event-queue.ts";
import { isOptimistic } from "../lookup.ts";

type Emit = (event: BeaconEvent) => void;

function emitHead({ spec }: Chain, { head, previous }: ChainEventMap["head"], emit: Emit): void {
  const { slot, payloadStatus } = head;
  const epoch = spec.epochAt(slot);
  const older = lastRootBefore(head.state, epoch - 1);
  const newer = lastRootBefore(head.state, epoch);
  const common = {
    slot,
    block: fromHex(head.root),
    state: fromHex(head.node.stateRoot),
    epochTransition: epoch > spec.epochAt(previous.slot),
    executionOptimistic: head.optimistic,
  };
  if (head.root !== previous.root) {
    emit({ topic: "head", data: { ...common, previousDutyDependentRoot: older, currentDutyDependentRoot: newer } });
  }
  const data = { ...common, payloadStatus, currentEpochDependentRoot: older, nextEpochDependentRoot: newer };
  emit({ topic: "head_v2", data: { version: spec.forkAtEpoch(epoch), data } });
}

/** Tells the chain's events in the contract's terms. */
function translateEvents(chain: Chain, emit: Emit): Cancel[] {
  const { events, spec } = chain;
  return [
    events.on("head", (event) => emitHead(chain, event, emit)),
    events.on("block", ({ slot, root, optimistic }) =>
      emit({ topic: "block", data: { slot, block: fromHex(root), executionOptimistic: optimistic } }),
    ),
    events.on("payload", ({ slot, root, optimistic, envelope: { message } }) => {
      const place = { slot, blockRoot: fromHex(root) };
      const payload = { builderIndex: message.builderIndex, blockHash: message.payload.blockHash };
      emit({ topic: "execution_payload", data: { ...place, ...payload, executionOptimistic: optimistic } });
      emit({ topic: "execution_payload_available", data: place });
    }),
    events.on("sidecar", ({ root, slot, index, sidecar }) => {
      const place = { blockRoot: fromHex(root), index, slot };
      if (!("blob" in sidecar)) return emit({ topic: "data_column_sidecar", data: place });
      const { kzgCommitment } = sidecar;
      emit({ topic: "blob_sidecar", data: { ...place, kzgCommitment, versionedHash: versionedHashOf(kzgCommitment) } });
    }),
    events.on("finalized", ({ checkpoint: { epoch, root }, block }) => {
      const roots = { block: fromHex(root), state: fromHex(block.stateRoot) };
      emit({
        topic: "finalized_checkpoint",
        data: { ...roots, epoch, executionOptimistic: isOptimistic(chain, root) },
      });
    }),
    events.on("reorg", ({ head, previous, depth }) =>
      emit({
        topic: "chain_reorg",
        data: {
          slot: head.slot,
          depth,
          oldHeadBlock: fromHex(previous.root),
          newHeadBlock: fromHex(head.root),
          oldHeadState: fromHex(previous.node.stateRoot),
          newHeadState: fromHex(head.node.stateRoot),
          epoch: spec.epochAt(head.slot),
          executionOptimistic: head.optimistic,
        },
      }),
    ),
  ];
}

export function eventHandlers(chain: Chain) {
  return {
    eventstream({ topics }, { signal }) {
      if (topics === undefined) throw new ApiError(400, "Invalid topics: name at least one");
      const queue = new EventQueue<BeaconEvent>();
      const cancels = translateEvents(chain, (event) => {
        if (topics.includes(event.topic)) queue.push(event);
      });
      const end = (): void => {
        for (const cancel of cancels) cancel();
        queue.end();
      };
      if (signal.aborted) end();
      else signal.addEventListener("abort", end);
      return queue;
    },
  } satisfies Partial<BeaconHandlers>;
}
