import { sha256, toHex } from "@cresset/crypto";
import { hasUsablePayload } from "@cresset/fork-choice";
import type { Refusal, SignedEnvelope, Wait } from "@cresset/spec";
import { unlessDamaged } from "@cresset/storage";
import type { Source } from "../events.ts";
import { isStoredFormOf } from "../history/outline.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";
import { envelopeKey } from "../verification/memory.ts";
import { PayloadCandidate } from "../verification/payload-candidate.ts";
import { PAYLOAD_RULES, PAYLOAD_RULES_BY_SOURCE } from "../verification/payload-rules.ts";
import type { PayloadVerifier } from "../verification/payload-verifier.ts";
import { applyRules } from "../verification/rule-list.ts";
import type { ImportJob } from "./import-job.ts";
import type { Writer } from "./writer.ts";

export interface PayloadPath {
  readonly context: VerificationContext;
  readonly verifier: PayloadVerifier;
  readonly writer: Writer;
}

function reviver(path: PayloadPath, source: Source, bytes: Uint8Array, seenAt: number): () => ImportJob {
  const type = path.context.spec.types.gloas.SignedExecutionPayloadEnvelope;
  return () => new PayloadJob(path, type.deserialize(bytes), source, bytes, seenAt);
}

export class PayloadJob extends PayloadCandidate implements ImportJob {
  readonly kind = "payload";
  readonly revive: () => ImportJob;

  constructor(
    private readonly path: PayloadPath,
    envelope: SignedEnvelope,
    source: Source,
    bytes: Uint8Array,
    seenAt: number,
  ) {
    super(path.context, envelope, source, bytes, seenAt);
    this.revive = reviver(path, source, bytes, seenAt);
  }

  /** Only the very envelope that we hold counts: another for the same block still has to be judged. */
  async isKnown(): Promise<boolean> {
    const { forkChoice, store } = this.context;
    const block = forkChoice.get(this.root);
    if (block !== undefined && !hasUsablePayload(block)) return false;
    const stored = await unlessDamaged(store.payload(this.root));
    return stored !== undefined && isStoredFormOf(stored, this.bytes);
  }

  async check(rulesOf: Source): Promise<Refusal | Wait | undefined> {
    const objection = await applyRules(PAYLOAD_RULES, PAYLOAD_RULES_BY_SOURCE[rulesOf], this);
    if (objection !== undefined) return objection;
    this.noteArrival();
    if (rulesOf !== "sync") this.context.events.emit("checkedPayload", { envelope: this.envelope });
    return undefined;
  }

  async complete(): Promise<Refusal | Wait | undefined> {
    const verdict = await this.path.verifier.verify(this);
    if (verdict.kind !== "accept") return verdict;
    this.noteArrival();
    return this.path.writer.importPayload(verdict.value);
  }

  /** Its signature cannot be checked without its block, so a forgery must not take the place of the real one. */
  async waitingKey(): Promise<string> {
    return this.isSigned ? this.root : toHex(sha256(this.bytes));
  }

  private noteArrival(): void {
    const { memory, clock } = this.context;
    if (!this.isSigned) return;
    memory.envelopes.set(envelopeKey(this.message), true);
    if (memory.payloadArrivals.has(this.root)) return;
    memory.payloadArrivals.set(this.root, this.seenAt - clock.startOf(this.block.slot));
  }
}
