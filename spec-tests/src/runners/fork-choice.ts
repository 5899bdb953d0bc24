// The fork_choice and sync cases, run through the node's own `Chain` with a manual clock and a store in memory.
import assert from "node:assert/strict";
import { Chain } from "@cresset/chain";
import { type Hex, inlineVerifier, type SignatureVerifier } from "@cresset/crypto";
import { describeError, isForkFrom, ManualClock, narrow, SlotClock, type Verdict } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { pino } from "pino";
import { Registry } from "prom-client";
import { type Handler, type Runner, runnerOf, Skipped, type VectorCase } from "../vector-case.ts";
import { type Checks, runChecks } from "./fork-choice-checks.ts";
import { ScriptedEngine, type StatusStep } from "./fork-choice-engine.ts";

/** `valid` is true unless it is given. Sidecars come with a block, or under Gloas with a payload. */
interface Step {
  readonly tick?: string;
  readonly checks?: Checks;
  readonly block?: string;
  readonly execution_payload?: string;
  readonly attestation?: string;
  readonly attester_slashing?: string;
  readonly payload_attestation_message?: string;
  readonly pow_block?: string;
  readonly block_hash?: Hex;
  readonly payload_status?: StatusStep;
  readonly valid?: boolean;
  readonly blobs?: string;
  readonly proofs?: readonly string[];
  readonly columns?: readonly string[];
}

const STEP_DETAILS = ["valid", "blobs", "proofs", "columns", "payload_status"];
/** The specification's handlers keep nothing for later. */
const AT_ONCE = { keepWaiting: false };
export const TRUSTING_VERIFIER: SignatureVerifier = { verify: async (sets) => sets.map(() => true) };

class Scenario {
  private readonly engine = new ScriptedEngine();
  private readonly clock = new ManualClock(0);
  private readonly errors: string[] = [];
  private step: Step = {};

  constructor(private readonly vector: VectorCase) {}

  async run(steps: readonly Step[]): Promise<void> {
    const chain = await this.open();
    try {
      for (const [position, step] of steps.entries()) {
        this.step = step;
        await this.take(chain, step).catch((error) => {
          throw new Error(`step ${position} (${Object.keys(step).join(", ")}): ${describeError(error)}`);
        });
        await chain.idle();
      }
    } finally {
      await chain.close();
    }
    // A fault of ours must not pass for the refusal of an invalid message.
    assert.deepEqual(this.errors, []);
  }

  private async open(): Promise<Chain> {
    const { vector, clock, engine } = this;
    const { spec } = vector;
    const state = vector.state("anchor_state");
    const block = spec.typeOf(vector.fork, "SignedBeaconBlock").defaultValue();
    Object.assign(block, { message: vector.message("anchor_block", "BeaconBlock") });
    const slotClock = new SlotClock(spec, narrow(state.genesisTime), clock);
    clock.set(slotClock.startOf(state.slot));
    const caches = new SharedCaches();
    const identity = { name: vector.path.name, genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
    const options = {
      spec,
      clock,
      engine,
      caches,
      store: await ChainStore.openOn(memoryMedium(), identity),
      verifier: vector.checksSignatures ? inlineVerifier(caches.keyTable) : TRUSTING_VERIFIER,
      availability: { isAvailable: () => this.isAvailable() },
      log: pino({ level: "error" }, { write: (line) => this.errors.push(line) }),
      registry: new Registry(),
    };
    return Chain.start(options, { state, block });
  }

  /** From Fulu on, the generators take data as available unless the step lists its columns. */
  private async isAvailable(): Promise<boolean> {
    return isForkFrom(this.vector.fork, "fulu") && this.step.columns === undefined;
  }

  private async take(chain: Chain, step: Step): Promise<void> {
    const kinds = Object.keys(step).filter((key) => !STEP_DETAILS.includes(key));
    assert.equal(kinds.length, 1, "unknown step");
    if (step.tick !== undefined) return this.clock.set(Number(step.tick) * 1000);
    if (step.checks !== undefined) return runChecks(chain, step.checks);
    if (step.pow_block !== undefined) return this.engine.addPowBlock(this.vector.message(step.pow_block, "PowBlock"));
    if (step.block_hash && step.payload_status) return this.engine.setStatus(step.block_hash, step.payload_status);

    const verdict = await this.deliver(chain, step);
    // For a vote on another slot's block, the handler returns early rather than fail.
    const isTaken = verdict.kind === "accept" || ("rule" in verdict && verdict.rule === "payload_vote_other_slot");
    assert.equal(isTaken, step.valid ?? true, `the verdict is ${JSON.stringify(verdict)}`);
  }

  private deliver(chain: Chain, step: Step): Promise<Verdict<unknown>> {
    const { vector } = this;
    const { block, execution_payload: payload, attestation, attester_slashing: slashing } = step;
    const { payload_attestation_message: payloadVote } = step;
    if (block) return chain.importBlock(vector.message(block, "SignedBeaconBlock"), "sync", AT_ONCE);
    if (payload) return chain.importPayload(vector.message(payload, "SignedExecutionPayloadEnvelope"), "sync", AT_ONCE);
    if (attestation) return chain.votes.importAttestation(vector.message(attestation, "Attestation"), "sync");
    if (slashing) return chain.votes.importAttesterSlashing(vector.message(slashing, "AttesterSlashing"));
    assert(payloadVote, "unknown step");
    return chain.votes.importPayloadVote(vector.message(payloadVote, "PayloadAttestationMessage"), "sync");
  }
}

const runSteps: Handler = (vector) => {
  const steps = vector.yaml<Step[]>("steps");
  if (steps.some(({ proofs, columns }) => (proofs ?? columns ?? []).length > 0)) {
    throw new Skipped(`fork_choice/${vector.path.handler}/${vector.path.name}: it needs KZG`);
  }
  return new Scenario(vector).run(steps);
};

const FORK_CHOICE_HANDLERS = [
  "deposit_with_reorg",
  "ex_ante",
  "filter_node_tree_variants",
  "get_head",
  "get_parent_payload_status",
  "get_proposer_head",
  "on_attestation",
  "on_block",
  "on_execution_payload_envelope",
  "on_merge_block",
  "on_payload_attestation_message",
  "payload_data_availability",
  "payload_timeliness",
  "reorg",
  "should_apply_proposer_boost",
  "withholding",
];

export const forkChoice: Runner = runnerOf(Object.fromEntries(FORK_CHOICE_HANDLERS.map((name) => [name, runSteps])));
export const sync: Runner = runnerOf({ optimistic: runSteps });
