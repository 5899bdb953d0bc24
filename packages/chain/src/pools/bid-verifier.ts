import { bytesEqual, type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import type { BlockNode } from "@cresset/fork-choice";
import {
  accept,
  type ForkFrom,
  ignore,
  maxBigint,
  minBigint,
  narrow,
  PAYLOAD_BUILDER_VERSION,
  type Refusal,
  reject,
  type Value,
  type Verdict,
  waitFor,
} from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { bidSignatureSet, canBuilderCoverBid, isActiveBuilder, randaoMix } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { type Verified, verified } from "../verification/verified.ts";
import type { BidPool } from "./bid-pool.ts";
import { dependentRootOf } from "./dependent-root.ts";
import { type ParentPayload, ParentPayloads } from "./parent-payloads.ts";
import type { PreferencePool } from "./preference-pool.ts";
import { isCurrentSlot } from "./timing.ts";

type Bid = Value<"ExecutionPayloadBid">;
type SignedBid = Value<"SignedExecutionPayloadBid">;

/** The execution layer lets a gas limit move by less than this share of its parent's. */
const GAS_LIMIT_BOUND_DIVISOR = 1024n;

function gasLimitTowards(target: bigint, parent: bigint): bigint {
  const step = maxBigint(parent / GAS_LIMIT_BOUND_DIVISOR - 1n, 0n);
  return minBigint(maxBigint(target, parent - step), parent + step);
}

function checkAlone({ spec, clock }: Chain, bid: Bid): Refusal | undefined {
  const slot = narrow(bid.slot);
  if (!isCurrentSlot(clock, slot) && !isCurrentSlot(clock, slot - 1)) return ignore("bid_slot", `slot ${bid.slot}`);
  if (!spec.traitsAt(slot).hasSeparatePayload) return ignore("bid_before_gloas");
  if (bid.executionPayment !== 0n) return reject("bid_execution_payment");
  if (bytesEqual(bid.blockHash, bid.parentBlockHash)) return reject("bid_hash_is_parent");
  const limit = spec.maxBlobsPerBlock(spec.epochAt(slot));
  return bid.blobKzgCommitments.length > limit ? reject("bid_blob_count", `the limit is ${limit}`) : undefined;
}

/** On the head, as its next proposer would build, or beside it for a re-org. */
function fitsHead({ head, forkChoice }: Chain, parentRoot: Hex, parentHash: Hex, slot: number): boolean {
  const { node } = head;
  if (parentRoot === node.parentRoot) return parentHash === node.parentBlockHash;
  if (parentRoot !== node.root) return false;
  return parentHash === (forkChoice.shouldBuildOnFull(head, slot) ? node.blockHash : node.parentBlockHash);
}

function checkBuilder(state: BeaconState<ForkFrom<"gloas">>, bid: Bid, payload: ParentPayload): Refusal | undefined {
  const who = `builder ${bid.builderIndex}`;
  if (bid.builderIndex >= state.builders.length) return reject("bid_builder_unknown", who);
  const builder = state.builders.get(narrow(bid.builderIndex));
  if (builder.version !== PAYLOAD_BUILDER_VERSION) return reject("bid_builder_version", who);
  if (!isActiveBuilder(state, builder)) return reject("bid_builder_inactive", who);
  if (!canBuilderCoverBid(state, bid.builderIndex, bid.value)) return ignore("bid_not_covered", who);
  // The requests of an older payload are in the state already.
  const exits = payload.root === toHex(bid.parentBlockRoot) ? payload.builderExits : [];
  const mayExit = exits.some(
    (exit) => bytesEqual(exit.pubkey, builder.pubkey) && bytesEqual(exit.sourceAddress, builder.executionAddress),
  );
  return mayExit ? ignore("bid_builder_exiting", who) : undefined;
}

/** The gossip rules for builders' bids. What passes them goes to the pool, which is also the seen-set. */
export class BidVerifier {
  private readonly payloads: ParentPayloads;

  constructor(
    private readonly chain: Chain,
    private readonly verifier: SignatureVerifier,
    private readonly pool: BidPool,
    private readonly preferences: PreferencePool,
  ) {
    this.payloads = new ParentPayloads(chain.history);
  }

  async admit(signed: SignedBid): Promise<Verdict<Verified<SignedBid>>> {
    const { chain } = this;
    const bid = signed.message;
    const [slot, root] = [narrow(bid.slot), toHex(bid.parentBlockRoot)];
    const refusal = this.pool.objectionTo(bid) ?? checkAlone(chain, bid);
    if (refusal !== undefined) return refusal;
    const parent = chain.forkChoice.get(root);
    if (parent === undefined) {
      return chain.memory.faultOf(root) ? ignore("bid_parent_invalid") : waitFor({ kind: "block", root });
    }
    const payload = await this.checkParent(bid, parent);
    if (payload.kind !== "accept") return payload;

    const state = await chain.stateAt(root, slot, "small");
    if (!isStateFrom(state, "gloas")) return ignore("bid_before_gloas");
    const objection = checkBuilder(state, bid, payload.value);
    if (objection !== undefined) return objection;
    const [isValid] = await this.verifier.verify([bidSignatureSet(state, signed)]);
    const outcome = isValid ? this.pool.objectionTo(bid) : reject("bid_signature");
    if (outcome !== undefined) return outcome;
    this.pool.add(signed);
    return accept(verified(signed));
  }

  private async checkParent(bid: Bid, parent: BlockNode): Promise<Verdict<ParentPayload>> {
    const { chain } = this;
    const { spec, head } = chain;
    const [slot, parentHash] = [narrow(bid.slot), toHex(bid.parentBlockHash)];
    const epoch = spec.epochAt(slot);
    if (slot <= parent.slot) return reject("bid_not_after_parent", `the parent is of slot ${parent.slot}`);
    if (epoch > spec.epochAt(parent.slot) + spec.preset.MIN_SEED_LOOKAHEAD) return ignore("bid_past_lookahead");
    // The specification asks this later, with the same verdict. Here it keeps a bid from calling up an old state.
    if (parent !== head.node && parent !== head.node.parent) return ignore("bid_not_on_head");

    const wishes = this.preferences.get(slot, dependentRootOf(parent, head.state, epoch))?.message;
    if (wishes === undefined) return ignore("bid_preferences_unknown");
    if (!bytesEqual(bid.feeRecipient, wishes.feeRecipient)) return ignore("bid_fee_recipient");
    const payload = await this.payloads.find(parent, parentHash);
    if (payload === undefined) return ignore("bid_parent_payload_unknown");
    const gasLimit = gasLimitTowards(wishes.targetGasLimit, payload.gasLimit);
    if (bid.gasLimit !== gasLimit) return ignore("bid_gas_limit", `expected ${gasLimit}`);
    if (!fitsHead(chain, parent.root, parentHash, slot)) return ignore("bid_not_on_head");
    // Until the slot's own block, its epoch's mix is the one that the parent left.
    const state = await chain.stateAt(parent.root, slot, "small");
    return bytesEqual(bid.prevRandao, randaoMix(state, state.epoch)) ? accept(payload) : reject("bid_prev_randao");
  }
}
