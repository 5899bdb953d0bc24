// What sync needs of the chain and of the network.
import type { Hex } from "@cresset/crypto";
import type { P2p } from "@cresset/p2p";
import type { SignedBlock, SignedEnvelope, Verdict } from "@cresset/spec";
import type { ChainView } from "./range-sync.ts";

/** The origin under which the chain must know what sync gives it, and name in `Sync.onMissing`. */
export const SYNC_ORIGIN = "sync";

export interface SyncChain extends ChainView {
  /** Whether we hold this Gloas block, but not its payload. */
  lacksPayload(root: Hex): boolean;
  /** A block that must wait is held by the chain, and imported when its time comes. */
  importBlock(block: SignedBlock): Promise<Verdict<unknown>>;
  importEnvelope(envelope: SignedEnvelope): Promise<Verdict<unknown>>;
}

export type SyncNetwork = Pick<P2p, "request" | "refreshStatus" | "reportFault" | "reportUsefulBlocks">;
