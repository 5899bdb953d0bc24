// The fork_choice and sync cases, run through the node's own `Chain` with a manual clock and a store in memory.
import assert from "node:assert/strict";
import { Chain, type DataAvailability } from "@cresset/chain";
import { type Hex, inlineVerifier, type SignatureVerifier } from "@cresset/crypto";
import { describeError, isForkFrom, ManualClock, narrow, SlotClock, type Verdict } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { pino } from "pino";
import { Registry } from "prom-client";
import { type Handler, type Runner, runnerOf, type VectorCase } from "../vector-case.ts";
import { type Checks, runChecks } from "./fork-choice-checks.ts";
import { SidecarFeed, type StepData } from "./fork-choice-data.ts";
import { ScriptedEngine, type StatusStep } from "./fork-choice-engine.ts";
import { VoteFeed } from "./fork-choice-votes.ts";

/** `valid` is true unless it is given. Sidecars come with a block, or under Gloas with a payload. */
interface Step extends StepData {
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
}

const STEP_DETAILS = ["valid", "blobs", "proofs", "columns", "payload_status"];
/** The specification's handlers keep nothing for later. */
const AT_ONCE = { keepWaiting: false };
const ALWAYS_AVAILABLE: DataAvailability = { isAvailable: async () => true };
export const TRUSTING_VERIFIER: SignatureVerifier = { verify: async (sets) => sets.map(() => true) };

class Scenario {
  private readonly engine = new ScriptedEngine();
  private readonly clock = new ManualClock(0);
  private readonly errors: string[] = [];
  private readonly caches = new SharedCaches();
  private readonly sidecars: SidecarFeed;
  private readonly verifier: SignatureVerifier;

  constructor(private readonly vector: VectorCase) {
    this.sidecars = new SidecarFeed(vector);
    this.verifier = vector.checksSignatures ? inlineVerifier(this.caches.keyTable) : TRUSTING_VERIFIER;
  }

  async run(steps: readonly Step[]): Promise<void> {
    const chain = await this.open(steps);
    try {
      for (const [position, step] of steps.entries()) {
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

  private async open(steps: readonly Step[]): Promise<Chain> {
    const { vector, clock, engine, caches, verifier } = this;
    const { spec } = vector;
    const state = vector.state("anchor_state");
    const block = spec.typeOf(vector.fork, "SignedBeaconBlock").defaultValue();
    Object.assign(block, { message: vector.message("anchor_block", "BeaconBlock") });
    const slotClock = new SlotClock(spec, narrow(state.genesisTime), clock);
    clock.set(slotClock.startOf(state.slot));
    const identity = { name: vector.path.name, genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
    // From Fulu on, the generators take data as available in a case that lists no columns.
    const assumesData = isForkFrom(vector.fork, "fulu") && steps.every((step) => step.columns === undefined);
    const options = {
      spec,
      clock,
      engine,
      caches,
      store: await ChainStore.openOn(memoryMedium(), identity),
      verifier,
      availability: assumesData ? ALWAYS_AVAILABLE : undefined,
      fastConfirmation: vector.path.runner === "fast_confirmation" && ("on_call" as const),
      log: pino({ level: "error" }, { write: (line) => this.errors.push(line) }),
      registry: new Registry(),
    };
    return Chain.start(options, { state, block });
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

  private async deliver(chain: Chain, step: Step): Promise<Verdict<unknown>> {
    const { vector } = this;
    const { block, execution_payload: payload, attestation, attester_slashing: slashing } = step;
    const { payload_attestation_message: payloadVote } = step;
    if (block) {
      const signed = vector.message(block, "SignedBeaconBlock");
      return (await this.sidecars.beforeBlock(chain, step, signed)) ?? chain.importBlock(signed, "sync", AT_ONCE);
    }
    if (payload) {
      const envelope = vector.message(payload, "SignedExecutionPayloadEnvelope");
      const refusal = await this.sidecars.beforePayload(chain, step, envelope.message.beaconBlockRoot);
      return refusal ?? chain.importPayload(envelope, "sync", AT_ONCE);
    }
    const votes = new VoteFeed(chain, this.verifier);
    if (attestation) return votes.attestation(vector.message(attestation, "Attestation"));
    if (slashing) return votes.slashing(vector.message(slashing, "AttesterSlashing"));
    assert(payloadVote, "unknown step");
    return votes.payloadVote(vector.message(payloadVote, "PayloadAttestationMessage"));
  }
}

const runSteps: Handler = (vector) => new Scenario(vector).run(vector.yaml<Step[]>("steps"));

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

const CONFIRMATION_HANDLERS = [
  "basic",
  "current_epoch",
  "empty_slots",
  "ffg",
  "is_one_confirmed",
  "previous_epoch",
  "reconfirmation",
  "restart_gu",
  "revert_finality",
  "variables",
];

export const fastConfirmation: Runner = runnerOf(
  Object.fromEntries(CONFIRMATION_HANDLERS.map((name) => [name, runSteps])),
);
