import { isAllZero } from "@cresset/crypto";
import type { Spec } from "@cresset/spec";
import type { ExecutionEngine } from "./engine.ts";

/** Proof of work stops at the terminal block, so it is the engine's newest or close behind. */
const MAX_BLOCKS_SEARCHED = 64;

/** The proof-of-work block that a merge block of `epoch` builds on, if it is time for one. */
export async function findTerminalBlockHash(
  spec: Spec,
  engine: ExecutionEngine,
  epoch: number,
): Promise<Uint8Array | undefined> {
  const { TERMINAL_BLOCK_HASH, TERMINAL_BLOCK_HASH_ACTIVATION_EPOCH, TERMINAL_TOTAL_DIFFICULTY } = spec.config;
  if (!isAllZero(TERMINAL_BLOCK_HASH)) {
    if (epoch < TERMINAL_BLOCK_HASH_ACTIVATION_EPOCH) return undefined;
    return (await engine.powBlock(TERMINAL_BLOCK_HASH))?.blockHash;
  }
  let block = await engine.powBlock("latest");
  for (let searched = 0; searched < MAX_BLOCKS_SEARCHED; searched++) {
    if (block === undefined || block.totalDifficulty < TERMINAL_TOTAL_DIFFICULTY) return undefined;
    if (isAllZero(block.parentHash)) return block.blockHash;
    const parent = await engine.powBlock(block.parentHash);
    if (parent !== undefined && parent.totalDifficulty < TERMINAL_TOTAL_DIFFICULTY) return block.blockHash;
    block = parent;
  }
  return undefined;
}
