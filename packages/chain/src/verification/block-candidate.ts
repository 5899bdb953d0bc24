import { bytesEqual, fromHex, type Hex, type SignatureSet, toHex } from "@cresset/crypto";
import type { BlockNode } from "@cresset/fork-choice";
import {
  computeSigningRoot,
  domainAt,
  headerOf,
  narrow,
  type Refusal,
  reject,
  type SignedBlock,
  type Spec,
  type Value,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { validatorSignatureSet } from "@cresset/state-transition";
import type { ChainContext } from "../context.ts";
import type { ChainHead, Source } from "../events.ts";
import { StateUnavailable } from "../states/state-errors.ts";
import type { Effort } from "../states/states.ts";
import type { VerificationMemory } from "./memory.ts";

export interface VerificationContext extends ChainContext {
  readonly memory: VerificationMemory;
  head(): ChainHead;
}

export function effortFor(source: Source): Effort {
  return source === "gossip" ? "small" : "large";
}

/** A block decoded by its topic or a header may be of another fork than its slot, and then it has no true root. */
export function checkForkOfBlock(spec: Spec, { message }: SignedBlock): Refusal | undefined {
  const fork = spec.forkAtSlot(message.slot);
  const fields = Object.keys(spec.types[fork].BeaconBlockBody.fields);
  const fits = fields.length === Object.keys(message.body).length && fields.every((field) => field in message.body);
  return fits ? undefined : reject("block_wrong_fork", `slot ${message.slot} needs a block of ${fork}`);
}

/** A block under examination, with what the rules have worked out about it. */
export class BlockCandidate {
  readonly root: Hex;
  readonly parentRoot: Hex;
  readonly slot: number;
  readonly message: Value<"BeaconBlock">;
  readonly header: Value<"BeaconBlockHeader">;
  /** Once the proposer's signature has been checked: with which key, and how it went. */
  private signature: { readonly pubkey: Uint8Array; readonly isValid: boolean } | undefined;

  constructor(
    readonly context: VerificationContext,
    readonly block: SignedBlock,
    readonly source: Source,
    readonly bytes: Uint8Array,
  ) {
    this.message = block.message;
    this.header = headerOf(context.spec, block.message);
    this.root = toHex(context.spec.types.phase0.BeaconBlockHeader.hashTreeRoot(this.header));
    this.parentRoot = toHex(block.message.parentRoot);
    this.slot = narrow(block.message.slot);
  }

  /** For the rules that follow `block_parent_unknown`. Finalization can prune the parent between two of them. */
  get parent(): BlockNode {
    const parent = this.context.forkChoice.get(this.parentRoot);
    if (parent === undefined) throw new StateUnavailable("unknown", `block ${this.parentRoot} was pruned`);
    return parent;
  }

  get bid(): Value<"ExecutionPayloadBid"> | undefined {
    const { body } = this.message;
    return "signedExecutionPayloadBid" in body ? body.signedExecutionPayloadBid.message : undefined;
  }

  get hasKnownProposer(): boolean {
    return narrow(this.message.proposerIndex) < this.context.head().state.validators.length;
  }

  /** The parent's state at this block's slot. It is shared. */
  preState(): Promise<BeaconState> {
    return this.context.states.at({ root: this.parentRoot, slot: this.slot }, effortFor(this.source));
  }

  /** Needs no state of the block's own chain, so it can come before any costly work. */
  async checkSignature(): Promise<boolean> {
    if (!this.hasKnownProposer || !Number.isSafeInteger(this.slot)) return false;
    if (this.signature === undefined) {
      const { state } = this.context.head();
      const [isValid] = await this.context.verifier.verify([this.signatureSet(state)]);
      this.signature = { pubkey: this.pubkeyIn(state), isValid };
    }
    return this.signature.isValid;
  }

  /** Branches can differ in whose key a new index holds. */
  isKnownSignedIn(state: BeaconState): boolean {
    return this.signature?.isValid === true && bytesEqual(this.signature.pubkey, this.pubkeyIn(state));
  }

  /** `state` must know the proposer. It may be of an earlier fork, so the domain comes from the schedule. */
  signatureSet(state: BeaconState): SignatureSet {
    const { spec, anchor } = this.context;
    const domain = domainAt(spec, anchor.genesisValidatorsRoot, "BEACON_PROPOSER", spec.epochAt(this.slot));
    const signingRoot = computeSigningRoot(fromHex(this.root), domain);
    return validatorSignatureSet(state, narrow(this.message.proposerIndex), signingRoot, this.block.signature);
  }

  private pubkeyIn(state: BeaconState): Uint8Array {
    return state.validators.pubkey(narrow(this.message.proposerIndex));
  }
}
