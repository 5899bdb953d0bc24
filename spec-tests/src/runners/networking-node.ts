// A node in the condition that a gossip case starts from. Blocks are really imported. The generators also write to the
// specification's store what no message can bring about, and only for that does this reach inside the chain.
import assert from "node:assert/strict";
import { Chain, Pools } from "@cresset/chain";
import { bytesEqual, fromHex, type Hex, inlineVerifier, type SignatureVerifier, toHex } from "@cresset/crypto";
import type { Checkpoint } from "@cresset/fork-choice";
import { GossipJudge } from "@cresset/node";
import {
  blockRootOf,
  headerOf,
  ManualClock,
  narrow,
  type SignedBlock,
  SlotClock,
  type Value,
  type Verdict,
  waitFor,
  widen,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { latestBlockRoot, SharedCaches } from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import { pino } from "pino";
import { Registry } from "prom-client";
import { forksUpTo, type VectorCase } from "../vector-case.ts";
import { TRUSTING_VERIFIER } from "./fork-choice.ts";
import { ScriptedEngine } from "./fork-choice-engine.ts";

/** A payload can be found invalid after its import only if it was imported unverified. */
const ENGINE_ANSWERS = { VALID: "VALID", NOT_VALIDATED: "SYNCING", INVALIDATED: "SYNCING" } as const;

export type Validators = GossipJudge["validators"];
type Delivery = (topics: Validators) => Promise<Verdict<unknown>>;

export interface SetupBlock {
  readonly block: string;
  /** It counts as having broken a consensus rule, though it may be valid. */
  readonly failed?: boolean;
  /** It has been seen, but is not imported yet. */
  readonly pending?: boolean;
  readonly payload?: string;
  readonly payload_status?: keyof typeof ENGINE_ANSWERS;
}

/** It names its block either by root or by file. */
export interface FinalityEntry {
  readonly epoch: string;
  readonly root?: Hex;
  readonly block?: string;
}

function rootOf({ spec, fork }: VectorCase, { message }: SignedBlock): Hex {
  return toHex(spec.typeOf(fork, "BeaconBlock").hashTreeRoot(message));
}

function checkpointOf(vector: VectorCase, { epoch, root, block }: FinalityEntry): Checkpoint {
  const named = block === undefined ? root : rootOf(vector, vector.message(block, "SignedBeaconBlock"));
  assert(named, "the finalized checkpoint names no block");
  return { epoch: Number(epoch), root: named };
}

/** For a state that they have changed by hand, the generators make up a block, which the state does not follow. */
function tieToBlock(state: BeaconState, { message }: SignedBlock): void {
  const follows = bytesEqual(latestBlockRoot(state), blockRootOf(state.spec, message));
  if (!follows) state.latestBlockHeader = headerOf(state.spec, message);
}

function insidesOf(chain: Chain): Chain["parts"] {
  // biome-ignore lint/complexity/useLiteralKeys: brackets are how the type checker lets a private member be read
  return chain["parts"];
}

export class GossipNode {
  private constructor(
    private readonly vector: VectorCase,
    readonly chain: Chain,
    private readonly pools: Pools,
    private readonly clock: ManualClock,
    private readonly engine: ScriptedEngine,
    private readonly finality: Checkpoint | undefined,
    readonly errors: readonly string[],
  ) {}

  /** The first of `blocks` is the anchor. */
  static async open(vector: VectorCase, blocks: readonly SetupBlock[], finality?: FinalityEntry): Promise<GossipNode> {
    // A case's blocks are all of its own fork, even where its configuration dates that fork later.
    const spec = vector.specWith(forksUpTo(vector.fork));
    const [state, block] = [
      vector.state("state", vector.fork, spec),
      vector.message(blocks[0].block, "SignedBeaconBlock"),
    ];
    tieToBlock(state, block);
    const [clock, engine] = [new ManualClock(0), new ScriptedEngine("SYNCING")];
    clock.set(new SlotClock(spec, narrow(state.genesisTime), clock).startOf(state.slot));
    const [caches, registry] = [new SharedCaches(), new Registry()];
    const verifier: SignatureVerifier = vector.checksSignatures ? inlineVerifier(caches.keyTable) : TRUSTING_VERIFIER;
    const errors: string[] = [];
    const identity = { name: vector.path.name, genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
    const options = {
      spec,
      clock,
      engine,
      caches,
      verifier,
      registry,
      store: await ChainStore.openOn(memoryMedium(), identity),
      availability: { isAvailable: async (): Promise<boolean> => true },
      safeSlotsToImportOptimistically: 0,
      log: pino({ level: "error" }, { write: (line) => errors.push(line) }),
    };
    const chain = await Chain.start(options, { state, block });
    const chainAsConfigured: Chain = Object.create(chain, { spec: { value: vector.spec } });
    const pools = new Pools({ chain: chainAsConfigured, verifier, registry });
    const node = new GossipNode(
      vector,
      chain,
      pools,
      clock,
      engine,
      finality && checkpointOf(vector, finality),
      errors,
    );
    for (const entry of blocks) await node.add(entry, entry === blocks[0]);
    // Nothing has been seen by gossip yet.
    insidesOf(chain).context.memory.proposals.clear();
    return node;
  }

  async setTime(time: number): Promise<void> {
    this.clock.set(time);
    await this.chain.updateHead();
    await this.chain.idle();
  }

  /** The case's finalized checkpoint may name no block at all, so it holds only while the rules are applied. */
  async judge(deliver: Delivery): Promise<Verdict<unknown>> {
    // biome-ignore lint/complexity/useLiteralKeys: as in `insidesOf`
    const store = insidesOf(this.chain).context.forkChoice["store"];
    const real = store.finalized;
    store.finalized = this.finality ?? real;
    const result = await this.firstVerdict(deliver).finally(() => {
      store.finalized = real;
    });
    // A block from just before its slot is accepted at once, but its import waits for the clock.
    if (this.isSlotSettled()) await this.chain.idle();
    return result;
  }

  /** The generators make builders active by writing the case's finalized checkpoint into the parent's state too. */
  async activateBuildersFor(bid: Value<"ExecutionPayloadBid">): Promise<void> {
    const { chain, finality } = this;
    const parent = chain.forkChoice.get(toHex(bid.parentBlockRoot));
    const slot = narrow(bid.slot);
    if (finality === undefined || parent === undefined || slot <= parent.slot) return;
    // Any later bid is ignored before a state is read.
    if (slot > chain.clock.currentSlot + 2) return;
    const state = await chain.stateAt(parent.root, slot);
    state.finalizedCheckpoint = { epoch: widen(finality.epoch), root: fromHex(finality.root) };
  }

  /** A vote that the node holds shows by its request for what it lacks. No case sends that, so the vote is let go. */
  private firstVerdict(deliver: Delivery): Promise<Verdict<unknown>> {
    return new Promise((resolve, reject) => {
      const judge = new GossipJudge({
        chain: this.chain,
        pools: this.pools,
        fetch: (missing) => {
          resolve(waitFor(missing));
          queueMicrotask(() => judge.close());
        },
        onLateReject: (_, rule) => assert.fail(`a message that was let go broke ${rule}`),
        registry: new Registry(),
      });
      deliver(judge.validators)
        .finally(() => judge.close())
        .then(resolve, reject);
    });
  }

  private isSlotSettled(): boolean {
    const { clock, spec } = this.chain;
    return clock.elapsedIn(clock.currentSlot + 1) < -spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY;
  }

  private async add(entry: SetupBlock, isAnchor: boolean): Promise<void> {
    if (entry.pending) return;
    const { chain, vector } = this;
    const status = entry.payload_status ?? "NOT_VALIDATED";
    assert(Object.hasOwn(ENGINE_ANSWERS, status), `unknown payload status ${status}`);
    const block = vector.message(entry.block, "SignedBeaconBlock");
    const [root, { body, slot }] = [rootOf(vector, block), block.message];
    const { context, writer } = insidesOf(chain);
    if (entry.failed) return context.memory.markInvalid(root, "consensus", status !== "NOT_VALIDATED");
    const answer = ENGINE_ANSWERS[status];
    if ("executionPayload" in body) {
      this.engine.setStatus(toHex(body.executionPayload.blockHash), { status: answer, latest_valid_hash: null });
    }
    if (!isAnchor) {
      await this.setTime(Math.max(this.clock.now(), chain.clock.startOf(narrow(slot))));
      const verdict = await chain.importBlock(block, "sync", { keepWaiting: false });
      assert.equal(verdict.kind, "accept", `block ${slot}: ${JSON.stringify(verdict)}`);
    }
    // The store has the payload, but gossip has not seen it: the case may still send it, and expect it to be new.
    if (entry.payload !== undefined) context.forkChoice.onPayload(root, status === "VALID" ? "valid" : "optimistic");
    if (status === "INVALIDATED") await writer.markInvalid({ root, payloadStatus: "full" }, undefined);
    await this.setTime(this.clock.now());
  }
}
