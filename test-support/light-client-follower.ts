// The light client's side of the protocol. It is what the node's own updates are checked with.
import { aggregatePublicKeys, bytesEqual, verifySignature } from "@cresset/crypto";
import {
  computeSigningRoot,
  domainAt,
  GENESIS_SLOT,
  MIN_SYNC_COMMITTEE_PARTICIPANTS,
  narrow,
  type Spec,
  type StateIndices,
  type Value,
  ZERO_ROOT,
} from "@cresset/spec";
import {
  hasSupermajority,
  isBetterUpdate,
  isBlankHeader,
  isValidHeader,
  provesLeaf,
  signerCount,
  summarizeUpdate,
  syncPeriodOfSlot,
} from "@cresset/state-transition";
import { check } from "../packages/state-transition/src/errors.ts";

type Header = Value<"LightClientHeader">;
type Update = Value<"LightClientUpdate">;
type Committee = Value<"SyncCommittee">;

function checkInState(
  spec: Spec,
  { beacon }: Header,
  part: keyof StateIndices,
  leaf: Uint8Array,
  branch: Uint8Array[],
): void {
  const index = spec.traitsAt(beacon.slot).stateIndices[part];
  check(provesLeaf(leaf, branch, index, beacon.stateRoot), "light_client_branch", () => part);
}

/** All that can be checked without knowing a committee. Throws `InvalidTransition`. */
export function checkUpdateProofs(spec: Spec, update: Update): void {
  const { BeaconBlockHeader, SyncCommittee } = spec.types.altair;
  const { attestedHeader: attested, finalizedHeader: finalized, nextSyncCommittee: next } = update;
  const { attestedSlot, signatureSlot, finalizedSlot, hasNextCommittee } = summarizeUpdate(update);
  check(signerCount(update.syncAggregate) >= MIN_SYNC_COMMITTEE_PARTICIPANTS, "light_client_participants");
  check(isValidHeader(spec, attested), "light_client_header");
  check(signatureSlot > attestedSlot && attestedSlot >= (finalizedSlot ?? 0), "light_client_slots");
  const hasFinalizedBlock = finalizedSlot !== undefined && finalizedSlot !== GENESIS_SLOT;
  check((hasFinalizedBlock ? isValidHeader : isBlankHeader)(spec, finalized), "light_client_header");
  if (finalizedSlot !== undefined) {
    const root = hasFinalizedBlock ? BeaconBlockHeader.hashTreeRoot(finalized.beacon) : ZERO_ROOT;
    checkInState(spec, attested, "finalizedRoot", root, update.finalityBranch);
  }
  if (!hasNextCommittee) check(SyncCommittee.equals(next, SyncCommittee.defaultValue()), "light_client_committee");
  else checkInState(spec, attested, "nextCommittee", SyncCommittee.hashTreeRoot(next), update.nextSyncCommitteeBranch);
}

export function isSignedBy(
  spec: Spec,
  genesisValidatorsRoot: Uint8Array,
  update: Update,
  { pubkeys }: Committee,
): boolean {
  const { syncCommitteeBits, syncCommitteeSignature } = update.syncAggregate;
  const epoch = spec.epochAt(Math.max(0, narrow(update.signatureSlot) - 1));
  const root = spec.types.altair.BeaconBlockHeader.hashTreeRoot(update.attestedHeader.beacon);
  const signingRoot = computeSigningRoot(root, domainAt(spec, genesisValidatorsRoot, "SYNC_COMMITTEE", epoch));
  return verifySignature(
    aggregatePublicKeys(syncCommitteeBits.intersectValues(pubkeys)),
    signingRoot,
    syncCommitteeSignature,
  );
}

/** `LightClientStore`. It takes the formats of all forks as they come. What it refuses is an `InvalidTransition`. */
export class LightClientFollower {
  finalized: Header;
  optimistic: Header;
  private current: Committee;
  private next: Committee | undefined;
  private best: Update | undefined;
  private mostSigners = { previous: 0, current: 0 };

  constructor(
    private readonly spec: Spec,
    private readonly genesisValidatorsRoot: Uint8Array,
    trustedRoot: Uint8Array,
    { header, currentSyncCommittee, currentSyncCommitteeBranch }: Value<"LightClientBootstrap">,
  ) {
    const { BeaconBlockHeader, SyncCommittee } = spec.types.altair;
    check(isValidHeader(spec, header), "light_client_header");
    check(bytesEqual(BeaconBlockHeader.hashTreeRoot(header.beacon), trustedRoot), "light_client_trusted_root");
    const committeeRoot = SyncCommittee.hashTreeRoot(currentSyncCommittee);
    checkInState(spec, header, "currentCommittee", committeeRoot, currentSyncCommitteeBranch);
    this.finalized = header;
    this.optimistic = header;
    this.current = currentSyncCommittee;
  }

  take(update: Update, currentSlot: number): void {
    this.validate(update, currentSlot);
    const summary = summarizeUpdate(update);
    const { attestedSlot, finalizedSlot, syncAggregate } = summary;
    if (this.best === undefined || isBetterUpdate(this.spec, summary, summarizeUpdate(this.best))) this.best = update;
    const signers = signerCount(syncAggregate);
    this.mostSigners.current = Math.max(this.mostSigners.current, signers);
    const threshold = Math.floor(Math.max(this.mostSigners.previous, this.mostSigners.current) / 2);
    if (signers > threshold && attestedSlot > this.optimistic.beacon.slot) this.optimistic = update.attestedHeader;

    if (finalizedSlot === undefined || !hasSupermajority(syncAggregate)) return;
    const isFinalInPeriod = this.periodOf(finalizedSlot) === this.periodOf(attestedSlot);
    const settlesNext = this.next === undefined && summary.hasNextCommittee && isFinalInPeriod;
    if (finalizedSlot > this.finalized.beacon.slot || settlesNext) this.apply(update);
  }

  /** After a whole period without finality, the best update stands in for it. */
  force(currentSlot: number): void {
    const { best, spec } = this;
    const timeout = spec.startSlot(spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD);
    if (best === undefined || currentSlot <= narrow(this.finalized.beacon.slot) + timeout) return;
    const advances = best.finalizedHeader.beacon.slot > this.finalized.beacon.slot;
    this.apply(best, advances ? best.finalizedHeader : best.attestedHeader);
  }

  private periodOf(slot: number | bigint): number {
    return syncPeriodOfSlot(this.spec, slot);
  }

  private validate(update: Update, currentSlot: number): void {
    const { spec, next } = this;
    checkUpdateProofs(spec, update);
    const { attestedSlot, signatureSlot, hasNextCommittee } = summarizeUpdate(update);
    check(currentSlot >= signatureSlot, "light_client_slots");
    const period = this.periodOf(this.finalized.beacon.slot);
    const signers = [this.current, next][this.periodOf(signatureSlot) - period];
    check(signers !== undefined, "light_client_period");
    const namesNext = hasNextCommittee && this.periodOf(attestedSlot) === period;
    check(attestedSlot > this.finalized.beacon.slot || (namesNext && next === undefined), "light_client_relevant");
    if (namesNext && next !== undefined) {
      check(spec.types.altair.SyncCommittee.equals(update.nextSyncCommittee, next), "light_client_committee");
    }
    check(isSignedBy(spec, this.genesisValidatorsRoot, update, signers), "light_client_signature");
  }

  private apply(update: Update, finalized: Header = update.finalizedHeader): void {
    const periodsOn = this.periodOf(finalized.beacon.slot) - this.periodOf(this.finalized.beacon.slot);
    const named = summarizeUpdate(update).hasNextCommittee ? update.nextSyncCommittee : undefined;
    if (this.next === undefined) {
      check(periodsOn === 0, "light_client_period");
      this.next = named;
    } else if (periodsOn === 1) {
      [this.current, this.next] = [this.next, named];
      this.mostSigners = { previous: this.mostSigners.current, current: 0 };
    }
    this.best = undefined;
    if (finalized.beacon.slot <= this.finalized.beacon.slot) return;
    this.finalized = finalized;
    if (finalized.beacon.slot > this.optimistic.beacon.slot) this.optimistic = finalized;
  }
}
