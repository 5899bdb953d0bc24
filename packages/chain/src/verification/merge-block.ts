import { bytesEqual, isAllZero } from "@cresset/crypto";
import type { ExecutionEngine } from "@cresset/execution";
import { type BlockNode, ZERO_HASH } from "@cresset/fork-choice";
import type { Spec } from "@cresset/spec";

/** Whether a block of `slot` with a payload would be its chain's merge block. Capella dropped the check. */
export function wouldMerge(spec: Spec, parent: BlockNode, slot: number): boolean {
  return spec.forkAtSlot(slot) === "bellatrix" && parent.blockHash === ZERO_HASH;
}

/** `validate_merge_block`, for a payload that builds on `parentHash`. */
export async function judgeTerminalBlock(
  spec: Spec,
  engine: ExecutionEngine,
  slot: number,
  parentHash: Uint8Array,
): Promise<"valid" | "invalid" | "unknown"> {
  const { TERMINAL_BLOCK_HASH, TERMINAL_BLOCK_HASH_ACTIVATION_EPOCH, TERMINAL_TOTAL_DIFFICULTY } = spec.config;
  if (!isAllZero(TERMINAL_BLOCK_HASH)) {
    const isActive = spec.epochAt(slot) >= TERMINAL_BLOCK_HASH_ACTIVATION_EPOCH;
    return isActive && bytesEqual(parentHash, TERMINAL_BLOCK_HASH) ? "valid" : "invalid";
  }
  const block = await engine.powBlock(parentHash);
  if (block === undefined) return "unknown";
  if (block.totalDifficulty < TERMINAL_TOTAL_DIFFICULTY) return "invalid";
  // On a local network the execution genesis block, which has no parent, can be the terminal one.
  if (isAllZero(block.parentHash)) return "valid";
  const parent = await engine.powBlock(block.parentHash);
  if (parent === undefined) return "unknown";
  return parent.totalDifficulty < TERMINAL_TOTAL_DIFFICULTY ? "valid" : "invalid";
}
