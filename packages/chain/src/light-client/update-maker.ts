import { type Hex, isAllZero } from "@cresset/crypto";
import { GENESIS_SLOT, narrow, RecentMap, type Spec, type Value, widen } from "@cresset/spec";
import { lightClientHeader, syncPeriodOfSlot, type UpdateSummary, upgradeHeader } from "@cresset/state-transition";
import { type ChainStore, unlessDamaged } from "@cresset/storage";
import { detach } from "../detach.ts";
import { readOutline } from "../history/outline.ts";
import type { BlockProofs } from "./proofs.ts";

type Header = Value<"LightClientHeader">;
type Update = Value<"LightClientUpdate">;

/** An update that is ranked at once, and made only if it is wanted: its header takes a block's hashing. */
export interface Candidate extends UpdateSummary {
  /** Nothing if its block has been dropped. */
  make(): Promise<Update | undefined>;
}

/** The attested and finalized blocks of the head, with room for other branches and for callers' bootstraps. */
const MAX_HEADERS = 64;

export class UpdateMaker {
  private readonly headers = new RecentMap<Hex, Header>(MAX_HEADERS);

  constructor(
    private readonly spec: Spec,
    private readonly store: ChainStore,
  ) {}

  async header(root: Hex): Promise<Header | undefined> {
    const header = this.headers.get(root) ?? (await this.readHeader(root));
    if (header !== undefined) this.headers.set(root, header);
    return header;
  }

  async candidate(attested: BlockProofs, signatureSlot: number, signed: Value<"SyncAggregate">): Promise<Candidate> {
    const { spec } = this;
    const { SyncAggregate } = spec.types.altair;
    const fork = spec.forkAtSlot(attested.slot);
    const syncAggregate = SyncAggregate.deserialize(SyncAggregate.serialize(signed));
    const hasNextCommittee = syncPeriodOfSlot(spec, attested.slot) === syncPeriodOfSlot(spec, signatureSlot);
    const finalized = await this.finalizedHeader(attested);

    const make = async (): Promise<Update | undefined> => {
      const header = await this.header(attested.root);
      if (header === undefined) return undefined;
      const update: Update = spec.typeOf(fork, "LightClientUpdate").defaultValue();
      Object.assign(update, { attestedHeader: header, syncAggregate, signatureSlot: widen(signatureSlot) });
      if (hasNextCommittee) {
        update.nextSyncCommittee = attested.nextCommittee;
        update.nextSyncCommitteeBranch = attested.next.branch;
      }
      if (finalized !== undefined) {
        update.finalizedHeader = upgradeHeader(spec, finalized, fork);
        update.finalityBranch = attested.finality.branch;
      }
      return update;
    };
    const finalizedSlot = finalized && narrow(finalized.beacon.slot);
    return { syncAggregate, attestedSlot: attested.slot, signatureSlot, hasNextCommittee, finalizedSlot, make };
  }

  private async readHeader(root: Hex): Promise<Header | undefined> {
    const { spec, store } = this;
    const block = await unlessDamaged(readOutline({ spec, store }, root));
    return block && detach(lightClientHeader(spec, block.message));
  }

  /** Genesis is shown by a blank header, which proves only the zero root that stands for it. */
  private async finalizedHeader({ finality, finalizedRoot }: BlockProofs): Promise<Header | undefined> {
    if (isAllZero(finality.leaf)) return this.spec.types.altair.LightClientHeader.defaultValue();
    const header = await this.header(finalizedRoot);
    return header && narrow(header.beacon.slot) !== GENESIS_SLOT ? header : undefined;
  }
}
