import { bytesEqual, type Hex, toHex } from "@cresset/crypto";
import { type ForkFrom, publicNetworkOf, RecentMap, type Spec, type Value, ZERO_ROOT } from "@cresset/spec";
import { attributesOfFork } from "../attributes.ts";
import {
  type BuiltPayload,
  EngineError,
  type EngineStatus,
  type ExecutionEngine,
  type ExecutionFork,
  type ForkchoiceResult,
  type ForkchoiceState,
  type NewPayloadRequest,
  type PayloadAttributes,
  type PayloadId,
  type PayloadStatus,
  type PooledBlob,
} from "../engine.ts";
import { type BlobPool, bundleOf, proofsOf } from "./blob-pool.ts";
import { executionBlockHash } from "./block-hash.ts";
import { type BlockSummary, emptyBlock, GAS_PER_BLOB, placementAfter, summaryOf } from "./empty-block.ts";
import { type MinedBlock, startingBlocks } from "./genesis.ts";

/** About 2 MB. Only a recent block is ever built on, and a forgotten one can be sent again. */
const MAX_KNOWN_BLOCKS = 2048;
const MAX_BUILT_PAYLOADS = 16;
const UNKNOWN_PAYLOAD_CODE = -38001;
const INVALID_ATTRIBUTES_CODE = -38003;

export interface EmbeddedChain {
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: Uint8Array;
}

/**
 * An execution client for local networks. It builds empty blocks and executes nothing, so a payload is valid if its
 * hash is true and it follows from its parent. It stores nothing either: after a late start or a restart it takes the
 * first payload on its hash alone, and can build once it has been sent the payload to build on.
 */
export class EmbeddedEngine implements ExecutionEngine {
  readonly status: EngineStatus = "online";
  private readonly starting: readonly MinedBlock[];
  private readonly recent = new RecentMap<Hex, BlockSummary>(MAX_KNOWN_BLOCKS);
  private readonly built = new RecentMap<PayloadId, BuiltPayload>(MAX_BUILT_PAYLOADS);
  private readonly genesisTime: number;

  constructor(
    private readonly spec: Spec,
    { genesisTime, genesisValidatorsRoot }: EmbeddedChain,
    /** Payloads carry its blobs, though no transactions for them. */
    private readonly blobPool?: BlobPool,
  ) {
    const network = publicNetworkOf(genesisValidatorsRoot);
    if (network !== undefined) {
      throw new Error(
        `The embedded engine executes nothing, so it cannot follow ${network}: give --execution-endpoint and --execution-jwt`,
      );
    }
    this.genesisTime = genesisTime;
    this.starting = startingBlocks(spec, genesisTime);
  }

  async newPayload(fork: ExecutionFork, request: NewPayloadRequest): Promise<PayloadStatus> {
    const payload = request.executionPayload;
    const validationError = this.faultWithin(fork, request);
    if (validationError !== undefined) return { status: "INVALID", validationError };
    const parent = this.find(payload.parentHash);
    if (parent !== undefined) {
      const invalid = { status: "INVALID", latestValidHash: parent.blockHash } as const;
      if (payload.blockNumber !== parent.blockNumber + 1n) {
        return { ...invalid, validationError: "the block number does not follow the parent's" };
      }
      if (!this.followsInTime(parent, payload.timestamp)) {
        return { ...invalid, validationError: "the timestamp is not after the parent's" };
      }
    }
    this.recent.set(toHex(payload.blockHash), summaryOf(payload));
    return { status: "VALID", latestValidHash: payload.blockHash };
  }

  async forkchoiceUpdated(
    fork: ExecutionFork,
    state: ForkchoiceState,
    attributes?: PayloadAttributes,
  ): Promise<ForkchoiceResult> {
    const head = this.find(state.headBlockHash);
    if (head === undefined) return { status: "SYNCING" };
    const valid = { status: "VALID", latestValidHash: head.blockHash } as const;
    if (attributes === undefined) return valid;
    if (!this.followsInTime(head, attributes.timestamp)) {
      throw new EngineError("refused", "The payload's timestamp is not after its parent's", INVALID_ATTRIBUTES_CODE);
    }
    const wanted = attributesOfFork(fork, attributes);
    const placement = placementAfter(head, wanted.targetGasLimit);
    const blobs = this.blobPool?.forBlock(placement.blockNumber, this.blobLimit(fork, attributes)) ?? [];
    const block = emptyBlock(this.spec, fork, placement, wanted, { blobCount: blobs.length });
    const payloadId = toHex(block.executionPayload.blockHash.subarray(0, 8));
    const built = {
      payload: block.executionPayload,
      value: 0n,
      blobsBundle: bundleOf(fork, blobs),
      executionRequests: "executionRequests" in block ? block.executionRequests : undefined,
    };
    this.built.set(payloadId, built);
    return { ...valid, payloadId };
  }

  async getPayload(_fork: ExecutionFork, id: PayloadId): Promise<BuiltPayload> {
    const built = this.built.get(id);
    if (built === undefined) {
      throw new EngineError("refused", `The embedded engine has no payload ${id}`, UNKNOWN_PAYLOAD_CODE);
    }
    return built;
  }

  async getBlobs(fork: ForkFrom<"deneb">, versionedHashes: readonly Uint8Array[]): Promise<(PooledBlob | undefined)[]> {
    return versionedHashes.map((hash) => {
      const found = this.blobPool?.find(hash);
      return found && { blob: found.blob, proofs: proofsOf(fork, found) };
    });
  }

  async powBlock(hash: Uint8Array | "latest"): Promise<Value<"PowBlock"> | undefined> {
    const block = this.starting.findLast(({ payload }) => hash === "latest" || bytesEqual(payload.blockHash, hash));
    if (block === undefined) return undefined;
    const { blockHash, parentHash } = block.payload;
    return { blockHash, parentHash, totalDifficulty: block.totalDifficulty };
  }

  private find(hash: Uint8Array): BlockSummary | undefined {
    // A network that reaches Capella without a merge block must build its first payload on the zero hash.
    if (bytesEqual(hash, ZERO_ROOT)) return { ...summaryOf(this.starting[0].payload), blockHash: ZERO_ROOT };
    const starting = this.starting.find(({ payload }) => bytesEqual(payload.blockHash, hash));
    return starting?.payload ?? this.recent.get(toHex(hash));
  }

  /** The node names the slot in every fork. A timestamp alone is ambiguous where slots are shorter than a second. */
  private blobLimit(fork: ExecutionFork, { slotNumber, timestamp }: PayloadAttributes): number {
    const slotByTime = ((Number(timestamp) - this.genesisTime) * 1000) / this.spec.config.SLOT_DURATION_MS;
    return this.spec.maxBlobsPerBlock(this.spec.epochAt(Number(slotNumber ?? Math.ceil(slotByTime))), fork);
  }

  /** Slots shorter than a second share timestamps. */
  private followsInTime(parent: BlockSummary, timestamp: bigint): boolean {
    return timestamp > parent.timestamp || (timestamp === parent.timestamp && this.spec.config.SLOT_DURATION_MS < 1000);
  }

  private faultWithin(fork: ExecutionFork, request: NewPayloadRequest): string | undefined {
    const payload = request.executionPayload;
    if (payload.transactions.some((transaction) => transaction.length === 0)) return "a transaction is empty";
    if (!bytesEqual(executionBlockHash(this.spec, fork, request), payload.blockHash)) return "the block hash is wrong";
    if (payload.gasUsed > payload.gasLimit) return "more gas is used than the limit allows";
    if (!("versionedHashes" in request)) return undefined;
    const blobGas = BigInt(request.versionedHashes.length) * GAS_PER_BLOB;
    return request.executionPayload.blobGasUsed === blobGas ? undefined : "the blob gas does not match the blobs";
  }
}
