import { bytesEqual, toHex } from "@cresset/crypto";
import { requestOfBlock } from "@cresset/execution";
import { accept, BUILDER_INDEX_SELF_BUILD, type Refusal, reject, type Verdict } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { InvalidTransition, processBlock, SignatureBatch } from "@cresset/state-transition";
import { claimOf } from "../availability/claim.ts";
import type { SidecarIntake } from "../availability/sidecar-intake.ts";
import { summarize } from "../block-summary.ts";
import { AwaitingData } from "./awaiting-data.ts";
import type { BlockCandidate } from "./block-candidate.ts";
import type { EngineAnswer, PayloadJudge } from "./payload-judge.ts";
import { type BlockImport, type Verified, verified } from "./verified.ts";

/** Verifies in full a block that has passed the rules of its source. */
export class BlockVerifier {
  private readonly awaitingData = new AwaitingData<BlockImport>();

  constructor(
    private readonly judge: PayloadJudge,
    private readonly sidecars: SidecarIntake,
  ) {}

  /** `arrival` is in milliseconds into the block's slot. */
  async verify(candidate: BlockCandidate, arrival: number): Promise<Verdict<Verified<BlockImport>>> {
    const { context, block, root, source, bytes, bid } = candidate;
    const claim = claimOf(context.spec, block, root);
    // A proposer that builds its own payload brings the blobs with it.
    const bringsData = source === "api" && bid?.builderIndex === BUILDER_INDEX_SELF_BUILD;
    // Sync's rules leave the signature for later.
    if (source !== "sync" && !bringsData) this.sidecars.expect(claim, block);
    const verdict = this.awaitingData.take(root, bytes) ?? (await this.verifyApartFromData(candidate));
    if (verdict.kind !== "accept") return verdict;

    const wait = bid === undefined ? await this.sidecars.admit(claim, block) : undefined;
    if (wait !== undefined) return this.awaitingData.keep(root, verdict.value, wait);
    // A block is timely only if its data is too.
    return accept(verified({ ...verdict.value, source, summary: { ...verdict.value.summary, arrival } }));
  }

  private async verifyApartFromData(candidate: BlockCandidate): Promise<Verdict<BlockImport>> {
    const { context, block, message, root, slot, source, bytes } = candidate;
    const hasSeparatePayload = candidate.bid !== undefined;
    const state = (await candidate.preState()).clone();
    const batch = transition(state, candidate);
    if ("kind" in batch) return invalid(candidate, batch);
    const { sets, rules } = batch;

    // Both run elsewhere, while this thread hashes the state and weighs its votes.
    const request = requestOfBlock(message);
    const outstanding = Promise.all([
      context.verifier.verify(candidate.isKnownSignedIn(state) ? sets : [...sets, candidate.signatureSet(state)]),
      request && this.judge.ask(slot, request),
    ]);
    const stateRoot = state.root();
    const summary = summarize(root, message, state);
    const [signatures, answer] = await outstanding;

    // The root does not cover the proposer's signature, so a bad one says nothing of the block with this root.
    if (signatures[sets.length] === false) return reject("block_signature");
    if (signatures.includes(false)) return invalid(candidate, reject(rules[signatures.indexOf(false)]), answer);
    if (!bytesEqual(stateRoot, message.stateRoot)) {
      const detail = `the block names ${toHex(message.stateRoot)}, but leads to ${toHex(stateRoot)}`;
      return invalid(candidate, reject("block_state_root", detail), answer);
    }

    let payload: BlockImport["summary"]["payload"] = hasSeparatePayload ? "missing" : "valid";
    if (request !== undefined && answer !== undefined) {
      const verdict = await this.judge.judge(answer, slot, request, {
        root: candidate.parentRoot,
        payloadStatus: "full",
      });
      if ("status" in answer && answer.status === "INVALID") context.memory.markInvalid(root, "execution");
      if (verdict.kind !== "accept") return verdict;
      payload = verdict.value;
    }
    return accept({ source, block, bytes, state, summary: { ...summary, payload, arrival: Number.POSITIVE_INFINITY } });
  }
}

function transition(state: BeaconState, { message, header }: BlockCandidate): SignatureBatch | Refusal {
  try {
    const batch = new SignatureBatch();
    processBlock(state, message, batch, header);
    return batch;
  } catch (error) {
    if (error instanceof InvalidTransition) return reject(error.rule, error.detail);
    throw error;
  }
}

function invalid({ context, root }: BlockCandidate, refusal: Refusal, answer?: EngineAnswer): Refusal {
  const status = answer !== undefined && "status" in answer ? answer.status : undefined;
  context.memory.markInvalid(root, "consensus", status === "VALID" || status === "INVALID");
  return refusal;
}
