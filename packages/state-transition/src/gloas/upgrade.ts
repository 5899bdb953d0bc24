import { type Hex, toHex } from "@cresset/crypto";
import { BitArray, BUILDER_INDEX_SELF_BUILD, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { findValidator } from "../caches/shared-caches.ts";
import { enterFork } from "../enter-fork.ts";
import { uint64 } from "../errors.ts";
import { isValidDepositSignature } from "../phase0/deposits.ts";
import { builderFromDeposit, hasBuilderCredentials } from "./builders.ts";
import { initializePtcWindow } from "./payload-committee.ts";

type Deposit = Value<"PendingDeposit">;

/** The deposits that stay queued, by key. It answers `is_pending_validator` while checking each signature at most once. */
class QueuedDeposits {
  readonly inOrder: Deposit[] = [];
  private readonly unchecked = new Map<Hex, Deposit[]>();
  private readonly proven = new Set<Hex>();

  constructor(private readonly state: BeaconState) {}

  add(key: Hex, deposit: Deposit): void {
    this.inOrder.push(deposit);
    const deposits = this.unchecked.get(key) ?? [];
    deposits.push(deposit);
    this.unchecked.set(key, deposits);
  }

  hasValidDeposit(key: Hex): boolean {
    if (this.proven.has(key)) return true;
    if (this.unchecked.get(key)?.some((deposit) => isValidDepositSignature(this.state, deposit))) this.proven.add(key);
    this.unchecked.delete(key);
    return this.proven.has(key);
  }
}

function onboardBuildersFromPendingDeposits(state: BeaconState<"gloas">): void {
  const queued = new QueuedDeposits(state);
  // The registry starts empty and no one in it can have left, so there is no index to reuse.
  const builders = new Map<Hex, Value<"Builder">>();
  for (const deposit of state.pendingDeposits) {
    const key = toHex(deposit.pubkey);
    const builder = builders.get(key);
    if (builder !== undefined) {
      builder.balance = uint64(builder.balance + deposit.amount);
    } else if (
      !hasBuilderCredentials(deposit) ||
      findValidator(state, deposit.pubkey) !== undefined ||
      queued.hasValidDeposit(key)
    ) {
      queued.add(key, deposit);
    } else if (isValidDepositSignature(state, deposit)) {
      builders.set(key, builderFromDeposit(state, deposit, deposit.slot));
    }
  }
  for (const builder of builders.values()) state.builders.push(builder);
  state.pendingDeposits = state.pendingDeposits.shifted(state.pendingDeposits.length, queued.inOrder);
}

export function upgradeToGloas(pre: BeaconState<"fulu">): BeaconState<"gloas"> {
  const post = enterFork(pre, "gloas");
  const { ExecutionPayloadBid, ExecutionRequests } = post.spec.types.gloas;
  const payload = pre.latestExecutionPayloadHeader;
  const { bitLen } = post.executionPayloadAvailability;
  post.latestBlockHash = payload.blockHash;
  post.executionPayloadAvailability = BitArray.fromBoolArray(new Array<boolean>(bitLen).fill(true));
  post.latestExecutionPayloadBid = {
    ...ExecutionPayloadBid.defaultValue(),
    parentBlockHash: payload.parentHash,
    parentBlockRoot: pre.latestBlockHeader.parentRoot,
    blockHash: payload.blockHash,
    prevRandao: payload.prevRandao,
    gasLimit: payload.gasLimit,
    builderIndex: BUILDER_INDEX_SELF_BUILD,
    slot: pre.latestBlockHeader.slot,
    executionRequestsRoot: ExecutionRequests.hashTreeRoot(ExecutionRequests.defaultValue()),
  };
  initializePtcWindow(post);
  onboardBuildersFromPendingDeposits(post);
  return post;
}
