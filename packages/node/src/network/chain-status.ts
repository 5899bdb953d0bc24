// The chain's side of the handshake.
import type { Chain } from "@cresset/chain";
import { fromHex, isAllZero, toHex } from "@cresset/crypto";
import type { PeerHandlers, PeerStatus } from "@cresset/p2p";
import { GENESIS_EPOCH, narrow, ZERO_ROOT } from "@cresset/spec";

export function statusOf(chain: Chain): ReturnType<PeerHandlers["status"]> {
  const { head, advertisedFinality: finalized } = chain;
  return {
    finalizedRoot: finalized.epoch === GENESIS_EPOCH ? ZERO_ROOT : fromHex(finalized.root),
    finalizedEpoch: BigInt(finalized.epoch),
    headRoot: fromHex(head.root),
    headSlot: BigInt(head.slot),
    earliestAvailableSlot: BigInt(Math.max(chain.history.earliestSlot, chain.custody.earliestSlot)),
  };
}

/** Judged only where our own chain is final, and from the index of blocks: a status never loads a state. */
export async function conflictsWithFinality(chain: Chain, status: PeerStatus): Promise<boolean> {
  const epoch = narrow(status.finalizedEpoch);
  if (epoch === GENESIS_EPOCH || isAllZero(status.finalizedRoot) || epoch > chain.advertisedFinality.epoch)
    return false;
  const ours = await chain.history.latestCanonicalBlock(chain.spec.startSlot(epoch));
  return ours !== undefined && ours.root !== toHex(status.finalizedRoot);
}
