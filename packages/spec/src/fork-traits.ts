// What differs between forks outside the state transition. Each fork's folder has a table that takes the fork before
// and replaces what changed. Code asks for a trait, and names a fork only where that narrows a type.
import { ALTAIR_TRAITS } from "./altair/traits.ts";
import { BELLATRIX_TRAITS } from "./bellatrix/traits.ts";
import { CAPELLA_TRAITS } from "./capella/traits.ts";
import type { Config } from "./config/schema.ts";
import { DENEB_TRAITS } from "./deneb/traits.ts";
import { ELECTRA_TRAITS } from "./electra/traits.ts";
import type { ForkName } from "./forks.ts";
import { FULU_TRAITS } from "./fulu/traits.ts";
import { GLOAS_TRAITS } from "./gloas/traits.ts";
import { PHASE0_TRAITS } from "./phase0/traits.ts";
import type { Preset } from "./preset.ts";
import type { Spec } from "./spec.ts";

/** Generalized indices in a state. */
export interface StateIndices {
  readonly finalizedRoot: bigint;
  readonly currentCommittee: bigint;
  readonly nextCommittee: bigint;
}

export interface ForkTraits {
  readonly hasSyncCommittees: boolean;
  readonly hasProposerLookahead: boolean;
  /** An exit is signed under Capella's version, and so stays valid. */
  readonly hasLastingExits: boolean;

  readonly hasPayloads: boolean;
  readonly hasWithdrawals: boolean;
  readonly hasExecutionRequests: boolean;
  /** A block holds a bid. Its payload follows in an envelope, and a committee votes on that. */
  readonly hasSeparatePayload: boolean;

  readonly hasBlobs: boolean;
  /** Blobs travel as columns of cells. */
  readonly hasColumns: boolean;
  proofsPerBlob(preset: Preset): number;
  maxBlobsPerBlock(spec: Spec, epoch: number): number;
  blobSubnetCount(config: Config): number;

  /** A vote names its committee outside the signed data, so that one attestation can span all of a slot's. */
  readonly mergesCommittees: boolean;
  /** A vote counts until the next epoch ends, and not only for an epoch's length. */
  readonly hasLongVoteWindow: boolean;
  maxAttestations(preset: Preset): number;
  maxAttesterSlashings(preset: Preset): number;

  readonly messageIdCoversTopic: boolean;
  /** Such lists have no limit in their types. */
  readonly hasProgressiveLists: boolean;
  /** What the configuration's keys for a slot's deadlines end in. */
  readonly deadlineSuffix: "" | "_GLOAS";
  /** It sets how far back blocks must be served. */
  retentionChurnQuotient(config: Config): bigint;

  readonly stateIndices: StateIndices;
  /** The generalized index of the execution block's hash in a block's body, once light clients are given it. */
  readonly executionHashIndex: bigint;
}

const TRAITS: Readonly<Record<ForkName, ForkTraits>> = {
  phase0: PHASE0_TRAITS,
  altair: ALTAIR_TRAITS,
  bellatrix: BELLATRIX_TRAITS,
  capella: CAPELLA_TRAITS,
  deneb: DENEB_TRAITS,
  electra: ELECTRA_TRAITS,
  fulu: FULU_TRAITS,
  gloas: GLOAS_TRAITS,
};

export function traitsOf(fork: ForkName): ForkTraits {
  return TRAITS[fork];
}
