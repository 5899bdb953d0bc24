// An era is trusted for one reason: our own finalized state has recorded the root of its block roots and state roots.
import { bytesEqual, type Hex, toHex } from "@cresset/crypto";
import { blockRootOf, decodeSignedBlock, describeError, narrow, type SignedEnvelope, type Spec } from "@cresset/spec";
import { type BeaconState, decodeState } from "@cresset/state";
import { Batch, EraFileError, type EraGroup, unlessDamaged } from "@cresset/storage";
import { markRecord } from "../history/engine-payloads.ts";
import { OldBatch } from "../history/old-batch.ts";
import { bidOf, type OldBlock, parentPayloadOf } from "../history/old-blocks.ts";
import { readOutline } from "../history/outline.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";
import { ownEraRoot, recordedEraRoot } from "./era-roots.ts";

const BLOCKS_PER_BATCH = 64;

async function decoded<Value>(
  group: EraGroup,
  subject: string,
  read: () => Promise<Uint8Array>,
  decode: (bytes: Uint8Array) => Value,
): Promise<Value> {
  const bytes = await read();
  try {
    return decode(bytes);
  } catch (error) {
    throw new EraFileError(group.path, `${subject} of era ${group.era} cannot be read: ${describeError(error)}`);
  }
}

/** Throws `EraFileError`. */
export async function stateOfEra(spec: Spec, group: EraGroup): Promise<BeaconState> {
  const state = await decoded(group, "the state", group.state, (bytes) => decodeState(spec, bytes));
  if (state.slot === group.era * spec.preset.SLOTS_PER_HISTORICAL_ROOT) return state;
  throw new EraFileError(group.path, `era ${group.era} has the state of slot ${state.slot}`);
}

/** One era's checks and its way into the history. Each method throws `EraFileError`. */
export class EraImport {
  private readonly envelopes = new Map<Hex, () => Promise<SignedEnvelope>>();

  constructor(
    private readonly context: VerificationContext,
    private readonly group: EraGroup,
    private readonly state: BeaconState,
  ) {}

  /** `stateRoot` is what the era after it has recorded, if that is at hand. */
  checkState(stateRoot: Uint8Array | undefined): void {
    const { state, group } = this;
    const head = this.context.head().state;
    if (
      !bytesEqual(state.genesisValidatorsRoot, head.genesisValidatorsRoot) ||
      state.genesisTime !== head.genesisTime
    ) {
      this.fail("it is of another network");
    }
    if (stateRoot !== undefined && !bytesEqual(state.root(), stateRoot)) this.fail("its state is not the chain's");
    if (group.era === 0) return;
    const recorded = recordedEraRoot(head, group.era);
    if (recorded === undefined || !bytesEqual(recorded, ownEraRoot(state))) this.fail("it is of another chain");
    const { blockRoots } = state;
    const listed = new Set(group.blocks.map(({ slot }) => slot % blockRoots.length));
    for (let position = 1; position < blockRoots.length; position++) {
      if (listed.has(position) || bytesEqual(blockRoots.get(position), blockRoots.get(position - 1))) continue;
      this.fail(`it lacks the block of slot ${state.slot - blockRoots.length + position}`);
    }
  }

  /** From new to old, since a block's child says whether its payload is part of the chain. Gives how many were new. */
  async storeBlocks(): Promise<number> {
    const { context, group } = this;
    const { spec, store, verifier } = context;
    await this.listEnvelopes();
    let count = 0;
    let child: OldBlock | undefined;
    for (let end = group.blocks.length; end > 0; end -= BLOCKS_PER_BATCH) {
      const batch = new OldBatch(context);
      for (const listed of group.blocks.slice(Math.max(0, end - BLOCKS_PER_BATCH), end).reverse()) {
        const block = await decoded(group, `block ${listed.slot}`, listed.read, (bytes) =>
          decodeSignedBlock(spec, bytes),
        );
        const old = { block, slot: listed.slot, root: toHex(blockRootOf(spec, block.message)) };
        const recorded = toHex(this.state.blockRoots.get(old.slot % this.state.blockRoots.length));
        if (old.root !== recorded || narrow(block.message.slot) !== old.slot)
          this.fail(`block ${old.slot} is not the chain's`);
        await this.addInto(
          batch,
          old,
          child === undefined ? await this.builtOnAfter(old) : parentPayloadOf(child.block),
        );
        child = old;
      }
      const records = await batch.finish(verifier);
      if ("kind" in records) this.fail(`a signature near slot ${child?.slot} is wrong`);
      const blocks = records.filter(({ kind }) => kind === "block");
      await store.history.write(
        records,
        blocks.reduce((changes, block) => changes.putCanonical(block), new Batch()),
      );
      count += blocks.length;
    }
    await this.dropOtherChains();
    return count;
  }

  private async listEnvelopes(): Promise<void> {
    const type = this.context.spec.types.gloas.SignedExecutionPayloadEnvelope;
    for (const read of this.group.envelopes) {
      const envelope = (): Promise<SignedEnvelope> =>
        decoded(this.group, "a payload", read, (bytes) => type.deserialize(bytes));
      this.envelopes.set(toHex((await envelope()).message.beaconBlockRoot), envelope);
    }
  }

  /** What we hold whole is left as it is. */
  private async addInto(batch: OldBatch, old: OldBlock, childBuildsOn: Hex | undefined): Promise<void> {
    const { store } = this.context;
    const holds = (part: "block" | "payload"): Promise<unknown> => unlessDamaged(store[part](old.root));
    if (!(await holds("block")) || (await store.canonicalRoot(old.slot)) !== old.root) batch.addBlock(old);
    const envelope = (await holds("payload")) ? undefined : await this.envelopes.get(old.root)?.();
    const objection = envelope && batch.addPayload(old, childBuildsOn, envelope);
    if (objection !== undefined) this.fail(`the payload of slot ${old.slot} is not the chain's`);
  }

  /** For the era's last block. Until its child is here, the file's word counts: it has only payloads that were built on. */
  private async builtOnAfter({ block, root, slot }: OldBlock): Promise<Hex | undefined> {
    const bid = bidOf(block);
    if (bid === undefined) return undefined;
    const [next] = await this.context.store.canonicalBlocks(slot + 1, Number.POSITIVE_INFINITY, 1);
    const child = next && (await readOutline(this.context, next.root));
    return child && toHex(child.message.parentRoot) === root ? parentPayloadOf(child) : toHex(bid.blockHash);
  }

  /** An earlier anchor's chain may have had blocks in slots that this one leaves empty. */
  private async dropOtherChains(): Promise<void> {
    const { store } = this.context;
    const { blockRoots, slot: end } = this.state;
    const held = await store.canonicalBlocks(end - blockRoots.length, end);
    const others = held.filter(({ slot, root }) => root !== toHex(blockRoots.get(slot % blockRoots.length)));
    if (others.length > 0) await store.history.write(others.map((block) => markRecord("void", block)));
  }

  private fail(problem: string): never {
    throw new EraFileError(this.group.path, `era ${this.group.era} is refused: ${problem}`);
  }
}
