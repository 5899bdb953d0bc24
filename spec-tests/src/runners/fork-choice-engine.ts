import assert from "node:assert/strict";
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import type {
  BuiltPayload,
  ExecutionEngine,
  ExecutionFork,
  ForkchoiceState,
  NewPayloadRequest,
  PayloadStatus,
} from "@cresset/execution";
import type { Value } from "@cresset/spec";

export interface StatusStep {
  readonly status: PayloadStatus["status"] | "INVALID_BLOCK_HASH";
  readonly latest_valid_hash: string | null;
}

/** An engine that answers what a case's steps have told it to, and `fallback` for any other payload. */
export class ScriptedEngine implements ExecutionEngine {
  readonly status = "online";
  private readonly statuses = new Map<Hex, PayloadStatus>();
  private readonly powBlocks = new Map<Hex, Value<"PowBlock">>();

  constructor(private readonly fallback: PayloadStatus["status"] = "VALID") {}

  setStatus(blockHash: Hex, { status, latest_valid_hash: latestValidHash }: StatusStep): void {
    this.statuses.set(blockHash, {
      status: status === "INVALID_BLOCK_HASH" ? "INVALID" : status,
      latestValidHash: latestValidHash === null ? undefined : fromHex(latestValidHash, 32),
    });
  }

  addPowBlock(block: Value<"PowBlock">): void {
    this.powBlocks.set(toHex(block.blockHash), block);
  }

  async newPayload(_fork: ExecutionFork, { executionPayload }: NewPayloadRequest): Promise<PayloadStatus> {
    return this.statusOf(executionPayload.blockHash);
  }

  async forkchoiceUpdated(_fork: ExecutionFork, { headBlockHash }: ForkchoiceState): Promise<PayloadStatus> {
    return this.statusOf(headBlockHash);
  }

  getPayload(): Promise<BuiltPayload> {
    assert.fail("no case builds a payload");
  }

  async powBlock(hash: Uint8Array | "latest"): Promise<Value<"PowBlock"> | undefined> {
    return hash === "latest" ? undefined : this.powBlocks.get(toHex(hash));
  }

  private statusOf(hash: Uint8Array): PayloadStatus {
    return this.statuses.get(toHex(hash)) ?? { status: this.fallback };
  }
}
