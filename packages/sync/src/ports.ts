// What sync needs of the chain and of the network.
import type { Chain } from "@cresset/chain";
import type { Hex } from "@cresset/crypto";
import type { P2p } from "@cresset/p2p";
import type { SignedBlock, SignedEnvelope, Verdict } from "@cresset/spec";
import type { ChainView } from "./range-sources.ts";
import type { Holder } from "./sidecar-plan.ts";

/** The origin under which the chain must know what sync gives it, and name in `Sync.onMissing`. */
export const SYNC_ORIGIN = "sync";

export interface SyncChain extends ChainView {
  readonly sidecars: Pick<Chain["sidecars"], "claim" | "required" | "needed" | "receive">;
  /** Whether we hold this Gloas block, but not its payload. */
  lacksPayload(root: Hex): boolean;
  /** A block that must wait is held by the chain, and imported when its time comes. */
  importBlock(block: SignedBlock): Promise<Verdict<unknown>>;
  importEnvelope(envelope: SignedEnvelope): Promise<Verdict<unknown>>;
}

export interface SyncNetwork
  extends Pick<P2p, "request" | "refreshStatus" | "reportFault" | "reportUsefulBlocks" | "scoreOf"> {
  /** The peers that have given their status. */
  holders(): Holder[];
}
