import { requestOfEnvelope } from "@cresset/execution";
import { accept, reject, type Verdict } from "@cresset/spec";
import { InvalidTransition, type SignatureBatch, verifyEnvelope } from "@cresset/state-transition";
import type { SidecarIntake } from "../availability/sidecar-intake.ts";
import { AwaitingData } from "./awaiting-data.ts";
import type { PayloadCandidate } from "./payload-candidate.ts";
import type { PayloadJudge } from "./payload-judge.ts";
import { type PayloadImport, type Verified, verified } from "./verified.ts";

/** Verifies in full an envelope that has passed the rules of its source. */
export class PayloadVerifier {
  private readonly awaitingData = new AwaitingData<PayloadImport>();

  constructor(
    private readonly judge: PayloadJudge,
    private readonly sidecars: SidecarIntake,
  ) {}

  async verify(candidate: PayloadCandidate): Promise<Verdict<Verified<PayloadImport>>> {
    const { root, source, bytes } = candidate;
    const verdict = this.awaitingData.take(root, bytes) ?? (await this.verifyApartFromData(candidate));
    if (verdict.kind !== "accept") return verdict;
    // This copy has the very bytes whose signature was checked.
    candidate.isSigned = true;
    const commitments = (await candidate.bid()).blobKzgCommitments;
    const wait = await this.sidecars.admit({ root, slot: candidate.block.slot, commitments });
    if (wait !== undefined) return this.awaitingData.keep(root, verdict.value, wait);
    return accept(verified({ ...verdict.value, source }));
  }

  private async verifyApartFromData(candidate: PayloadCandidate): Promise<Verdict<PayloadImport>> {
    const { envelope, message, root, source, bytes } = candidate;
    const { slot } = candidate.block;
    const state = await candidate.state();
    let signatures: SignatureBatch;
    try {
      signatures = verifyEnvelope(state, envelope);
    } catch (error) {
      if (error instanceof InvalidTransition) return reject(error.rule, error.detail);
      throw error;
    }
    const commitments = state.latestExecutionPayloadBid.blobKzgCommitments;
    const request = requestOfEnvelope(message, commitments);
    const [isSigned, answer] = await Promise.all([
      candidate.checkSignature(signatures.sets),
      this.judge.ask(slot, request),
    ]);
    if (!isSigned) return reject("payload_signature");
    const verdict = await this.judge.judge(answer, slot, request, { root, payloadStatus: "empty" });
    if (verdict.kind !== "accept") return verdict;
    return accept({ source, root, envelope, bytes, validity: verdict.value });
  }
}
