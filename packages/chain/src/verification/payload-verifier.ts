import { requestOfEnvelope } from "@cresset/execution";
import { accept, ignore, reject, type Verdict } from "@cresset/spec";
import { InvalidTransition, type SignatureBatch, verifyEnvelope } from "@cresset/state-transition";
import type { DataAvailability } from "./availability.ts";
import type { PayloadCandidate } from "./payload-candidate.ts";
import type { PayloadJudge } from "./payload-judge.ts";
import { type PayloadImport, type Verified, verified } from "./verified.ts";

/** Verifies in full an envelope that has passed the rules of its source. */
export class PayloadVerifier {
  constructor(
    private readonly judge: PayloadJudge,
    private readonly availability: DataAvailability,
  ) {}

  async verify(candidate: PayloadCandidate): Promise<Verdict<Verified<PayloadImport>>> {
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
    if (!(await this.availability.isAvailable({ root, slot, commitments }))) {
      return ignore("data_unavailable", `the data of its ${commitments.length} blobs is not available`);
    }

    const request = requestOfEnvelope(message, commitments);
    const [isSigned, answer] = await Promise.all([
      candidate.checkSignature(signatures.sets),
      this.judge.ask(slot, request),
    ]);
    if (!isSigned) return reject("payload_signature");
    const verdict = await this.judge.judge(answer, slot, request, { root, payloadStatus: "empty" });
    if (verdict.kind !== "accept") return verdict;
    return accept(verified({ source, root, envelope, bytes, validity: verdict.value }));
  }
}
