// What light clients are served. Each recent block knows the best updates of its own chain, so a new head only has
// to store those that differ.
import { type Hex, toHex } from "@cresset/crypto";
import {
  MAX_REQUEST_LIGHT_CLIENT_UPDATES,
  MIN_SYNC_COMMITTEE_PARTICIPANTS,
  narrow,
  RecentMap,
  SerialQueue,
  type Spec,
  type Value,
} from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { isBetterUpdate, signerCount, summarizeUpdate, syncPeriodOfSlot } from "@cresset/state-transition";
import type { ChainStore } from "@cresset/storage";
import { type BlockProofs, proofsOf } from "./proofs.ts";
import { LightClientRecords } from "./records.ts";
import { type Candidate, UpdateMaker } from "./update-maker.ts";

type Update = Value<"LightClientUpdate">;

interface Link {
  /** Absent before Altair. */
  readonly proofs?: BlockProofs;
  readonly latest?: Candidate;
  /** By period. */
  readonly best: ReadonlyMap<number, Candidate>;
}

/** About 8 MB. A block whose parent is older than these gives no update. */
const MAX_LINKS = 1024;
/** Re-orgs are followed this far back. */
const PERIODS_KEPT = 4;

export class LightClientData {
  private readonly links = new RecentMap<Hex, Link>(MAX_LINKS);
  private readonly queue = new SerialQueue();
  private readonly records: LightClientRecords;
  private readonly maker: UpdateMaker;
  private head: Link = { best: new Map() };

  constructor(
    private readonly spec: Spec,
    store: ChainStore,
  ) {
    this.records = new LightClientRecords(spec, store);
    this.maker = new UpdateMaker(spec, store);
  }

  /** Begins at the head. Its `state` gives proofs only if it has not been advanced past its block. */
  async open(root: Hex, state: BeaconState): Promise<void> {
    const period = syncPeriodOfSlot(this.spec, state.latestBlockHeader.slot);
    const stored = await this.records.update(period);
    const best = new Map(stored && [[period, { ...summarizeUpdate(stored), make: async () => stored }]]);
    const isPostState = narrow(state.latestBlockHeader.slot) === state.slot;
    this.head = { best, proofs: isPostState && isStateFrom(state, "altair") ? proofsOf(root, state) : undefined };
    this.links.set(root, this.head);
    if (this.head.proofs !== undefined) await this.records.putCommitteeOf(this.head.proofs);
  }

  /** The block is stored, and `state` is its post-state. */
  async addBlock(root: Hex, { parentRoot, body }: Value<"BeaconBlock">, state: BeaconState): Promise<void> {
    if (!isStateFrom(state, "altair") || !("syncAggregate" in body)) return;
    const proofs = proofsOf(root, state);
    const { syncAggregate } = body;
    await this.queue.run(async () => {
      const parent = this.links.get(toHex(parentRoot)) ?? { best: this.head.best };
      const attested = signerCount(syncAggregate) >= MIN_SYNC_COMMITTEE_PARTICIPANTS ? parent.proofs : undefined;
      const own = attested && (await this.maker.candidate(attested, proofs.slot, syncAggregate));
      this.links.set(root, { proofs, latest: own ?? parent.latest, best: this.bestWith(parent.best, own) });
      await this.keepCheckpoints(parent.proofs, proofs);
    });
  }

  setHead(root: Hex): Promise<void> {
    return this.queue.run(async () => {
      const head = this.links.get(root);
      if (head === undefined) return;
      const newest = Math.max(...head.best.keys());
      const changed = new Map<number, Update | undefined>();
      for (const period of this.head.best.keys()) {
        if (!head.best.has(period) && period > newest - PERIODS_KEPT) changed.set(period, undefined);
      }
      for (const [period, best] of head.best) {
        if (best !== this.head.best.get(period)) changed.set(period, await best.make());
      }
      if (changed.size > 0) await this.records.putUpdates(changed);
      this.head = head;
    });
  }

  /** For checkpoint blocks since the node's first start, and for any recent block. */
  async bootstrap(root: Hex): Promise<Value<"LightClientBootstrap"> | undefined> {
    const proofs = this.links.get(root)?.proofs;
    const committee = proofs
      ? { currentSyncCommittee: proofs.currentCommittee, currentSyncCommitteeBranch: proofs.current.branch }
      : await this.records.committeeOf(root);
    const header = committee && (await this.maker.header(root));
    return header && { header, ...committee };
  }

  /** From the first that we have in the range, up to the first gap. */
  async *updates(firstPeriod: number, count: number): AsyncGenerator<Update, void> {
    let hasBegun = false;
    for (let offset = 0; offset < Math.min(count, MAX_REQUEST_LIGHT_CLIENT_UPDATES); offset++) {
      const update = await this.records.update(firstPeriod + offset);
      if (update !== undefined) yield update;
      else if (hasBegun) return;
      hasBegun = update !== undefined;
    }
  }

  /** What the head's chain has signed last, without the cost of making it. */
  get latest(): Omit<Candidate, "make"> | undefined {
    return this.head.latest;
  }

  async finalityUpdate(): Promise<Value<"LightClientFinalityUpdate"> | undefined> {
    const { latest } = this.head;
    return latest?.finalizedSlot === undefined ? undefined : latest.make();
  }

  async optimisticUpdate(): Promise<Value<"LightClientOptimisticUpdate"> | undefined> {
    return this.head.latest?.make();
  }

  private bestWith(best: Link["best"], candidate: Candidate | undefined): Link["best"] {
    if (!candidate?.hasNextCommittee) return best;
    const period = syncPeriodOfSlot(this.spec, candidate.attestedSlot);
    const held = best.get(period);
    if (held !== undefined && !isBetterUpdate(this.spec, candidate, held)) return best;
    return new Map([...best].filter(([each]) => each > period - PERIODS_KEPT)).set(period, candidate);
  }

  /** A block is a checkpoint if it starts an epoch, or if the next epoch starts without one. */
  private async keepCheckpoints(parent: BlockProofs | undefined, block: BlockProofs): Promise<void> {
    const { SLOTS_PER_EPOCH } = this.spec.preset;
    if (block.slot % SLOTS_PER_EPOCH === 0) await this.records.putCommitteeOf(block);
    if (parent !== undefined && this.spec.epochAt(block.slot - 1) > this.spec.epochAt(parent.slot)) {
      await this.records.putCommitteeOf(parent);
    }
  }
}
