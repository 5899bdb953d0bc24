import type { Chain } from "@cresset/chain";
import { type Cancel, narrow } from "@cresset/spec";
import type { Logger } from "pino";
import type { PeerNetwork } from "./network/network.ts";

/** Late enough for the slot's block, payload and votes to be in. */
const SHARE_OF_SLOT = 0.9;

/** Logs one line a slot, which says where the chain stands. */
export function logEverySlot(chain: Chain, network: PeerNetwork, logger: Logger): Cancel {
  const { spec } = chain;
  return chain.clock.everySlot((slot) => {
    const { head } = chain;
    const { state } = network.syncStatus();
    const hasPayloadStatus = spec.traitsAt(head.slot).hasSeparatePayload;
    const fields = {
      slot,
      epoch: spec.epochAt(slot),
      fork: spec.forkAtSlot(slot),
      head: head.root.slice(0, 10),
      behind: head.slot < slot ? slot - head.slot : undefined,
      payload: hasPayloadStatus ? head.payloadStatus : undefined,
      optimistic: head.optimistic || undefined,
      justified: narrow(head.state.currentJustifiedCheckpoint.epoch),
      finalized: narrow(head.state.finalizedCheckpoint.epoch),
      engine: chain.engine?.trouble,
      peers: network.peers().length,
    };
    const trouble = chain.diskTrouble;
    if (trouble?.isFull) logger.error(fields, "The disk is full. The node goes on once there is room");
    else if (trouble) logger.error({ ...fields, cause: trouble.cause }, "The database cannot be written");
    else if (state === "synced") logger.info(fields, head.slot === slot ? "New block" : "Empty slot");
    else if (state === "syncing") logger.info(fields, "Syncing");
    else logger.warn(fields, "Behind, and no peer has newer blocks");
  }, SHARE_OF_SLOT * spec.config.SLOT_DURATION_MS);
}
