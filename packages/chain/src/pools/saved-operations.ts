// Exits, slashings and credential changes are sent once, so their pools are kept on disk. They come back through the
// gossip rules, since the chain may have moved on.
import type { Type } from "@chainsafe/ssz";
import { describeError, ssz, type Value } from "@cresset/spec";
import { Batch, type ChainStore } from "@cresset/storage";
import type { Logger } from "pino";
import type { Chain } from "../chain.ts";
import type { Pools } from "./pools.ts";

const RECORD_NAME = "operations";
/** A block's signatures wait behind no more than this many. */
const RESTORED_AT_ONCE = 64;
/** A record of full pools is some megabytes, so that one is written just once an epoch. */
const SMALL_RECORD_BYTES = 256 * 1024;

interface Saved {
  exits: Value<"SignedVoluntaryExit">[];
  proposerSlashings: Value<"ProposerSlashing">[];
  attesterSlashings: Value<"AttesterSlashing">[];
  credentialChanges: Value<"SignedBLSToExecutionChange">[];
}

export class SavedOperations {
  /** Never rejects. */
  readonly restored: Promise<void>;
  private readonly type: Type<Saved>;
  private readonly cancels: (() => void)[];
  private writing: Promise<void>;
  private isChanged = false;
  private isClosed = false;
  private isWhole = false;
  private nextSlot = 0;

  constructor(
    private readonly chain: Chain,
    private readonly pools: Pools,
    private readonly store: ChainStore,
    private readonly log: Logger,
  ) {
    const { gloas } = chain.spec.types;
    this.type = ssz.container("Operations", {
      exits: ssz.progressiveList(gloas.SignedVoluntaryExit),
      proposerSlashings: ssz.progressiveList(gloas.ProposerSlashing),
      attesterSlashings: ssz.progressiveList(gloas.AttesterSlashing),
      credentialChanges: ssz.progressiveList(gloas.SignedBLSToExecutionChange),
    });
    const kinds = ["voluntary_exit", "proposer_slashing", "attester_slashing", "credential_change"] as const;
    const noteChange = (): void => {
      this.isChanged = true;
    };
    this.cancels = [
      ...kinds.map((kind) => pools.events.on(kind, noteChange)),
      chain.clock.everySlot((slot) => slot >= this.nextSlot && this.save()),
    ];
    this.restored = this.restore().catch((error) => {
      this.isWhole = true;
      log.warn({ cause: describeError(error) }, "The saved exits, slashings and credential changes could not be read");
    });
    this.writing = this.restored;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const cancel of this.cancels) cancel();
    await this.save();
  }

  private async restore(): Promise<void> {
    const { pools } = this;
    const bytes = await this.store.metadata(RECORD_NAME);
    const saved = bytes === undefined ? this.type.defaultValue() : this.type.deserialize(bytes);
    const submissions = [
      ...saved.proposerSlashings.map((each) => () => pools.submitProposerSlashing(each)),
      ...saved.attesterSlashings.map((each) => () => pools.submitAttesterSlashing(each)),
      ...saved.exits.map((each) => () => pools.submitVoluntaryExit(each)),
      ...saved.credentialChanges.map((each) => () => pools.submitCredentialChange(each)),
    ];
    for (let first = 0; first < submissions.length; first += RESTORED_AT_ONCE) {
      if (this.isClosed) return;
      await Promise.all(submissions.slice(first, first + RESTORED_AT_ONCE).map((submit) => submit()));
    }
    this.isWhole = true;
  }

  private save(): Promise<void> {
    this.writing = this.writing
      .then(() => this.write())
      .catch((error) => {
        this.isChanged = true;
        this.log.warn({ cause: describeError(error) }, "Could not save the pools of operations");
      });
    return this.writing;
  }

  /** Pools that are only half restored must not replace the record. */
  private async write(): Promise<void> {
    const { pools, chain } = this;
    if (!this.isChanged || !this.isWhole) return;
    this.isChanged = false;
    const bytes = this.type.serialize({
      exits: pools.voluntaryExits.pending(),
      proposerSlashings: pools.proposerSlashings.pending(),
      attesterSlashings: pools.attesterSlashings.pending(),
      credentialChanges: pools.credentialChanges.pending(),
    });
    if (bytes.length > SMALL_RECORD_BYTES) this.nextSlot = chain.clock.currentSlot + chain.spec.preset.SLOTS_PER_EPOCH;
    await this.store.commit(new Batch().putMetadata(RECORD_NAME, bytes));
  }
}
