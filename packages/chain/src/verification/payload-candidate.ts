import { type Hex, type SignatureSet, toHex } from "@cresset/crypto";
import type { BlockNode } from "@cresset/fork-choice";
import type { ForkFrom, SignedEnvelope, Value } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { envelopeSignatureSet } from "@cresset/state-transition";
import type { Source } from "../events.ts";
import { StateUnavailable } from "../states/state-errors.ts";
import { effortFor, type VerificationContext } from "./block-candidate.ts";

/** A Gloas payload envelope under examination. */
export class PayloadCandidate {
  /** Of its block. */
  readonly root: Hex;
  readonly message: Value<"ExecutionPayloadEnvelope">;
  /** Nothing until the builder's signature has been checked. */
  isSigned: boolean | undefined;

  constructor(
    readonly context: VerificationContext,
    readonly envelope: SignedEnvelope,
    readonly source: Source,
    readonly bytes: Uint8Array,
    /** Unix milliseconds. */
    readonly seenAt: number,
  ) {
    this.message = envelope.message;
    this.root = toHex(envelope.message.beaconBlockRoot);
  }

  /** For the rules that follow `payload_block_unknown`. Finalization can prune the block between two of them. */
  get block(): BlockNode {
    const block = this.context.forkChoice.get(this.root);
    if (block === undefined) throw new StateUnavailable("unknown", `block ${this.root} was pruned`);
    return block;
  }

  /** The block's shared post-state, for the rules that follow `payload_block_before_gloas`. */
  async state(): Promise<BeaconState<ForkFrom<"gloas">>> {
    const state = await this.context.states.ofBlock(this.block, effortFor(this.source));
    if (!isStateFrom(state, "gloas")) throw new TypeError(`block ${this.root} is from ${state.forkName}`);
    return state;
  }

  async bid(): Promise<Value<"ExecutionPayloadBid">> {
    return (await this.state()).latestExecutionPayloadBid;
  }

  /** A caller that has the signature's `sets` saves hashing the payload again. */
  async checkSignature(sets?: readonly SignatureSet[]): Promise<boolean> {
    if (this.isSigned === undefined) {
      const verdicts = await this.context.verifier.verify(
        sets ?? [envelopeSignatureSet(await this.state(), this.envelope)],
      );
      this.isSigned = !verdicts.includes(false);
    }
    return this.isSigned;
  }
}
