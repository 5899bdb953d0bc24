// Containers whose shape never changes, but which hold a part that does. A fork that changes the part builds them anew.
import type { Type } from "@chainsafe/ssz";
import { Bytes32, Bytes96, container, signed, Uint64, vector } from "./building-blocks.ts";

type Part = Type<unknown>;

export function blockTypes<Body extends Part>(BeaconBlockBody: Body) {
  const BeaconBlock = container("BeaconBlock", {
    slot: Uint64,
    proposerIndex: Uint64,
    parentRoot: Bytes32,
    stateRoot: Bytes32,
    body: BeaconBlockBody,
  });
  return { BeaconBlockBody, BeaconBlock, SignedBeaconBlock: signed(BeaconBlock) };
}

export function attestationTypes<Plain extends Part, Indexed extends Part>(
  Attestation: Plain,
  IndexedAttestation: Indexed,
) {
  const AggregateAndProof = container("AggregateAndProof", {
    aggregatorIndex: Uint64,
    aggregate: Attestation,
    selectionProof: Bytes96,
  });
  return {
    Attestation,
    IndexedAttestation,
    AttesterSlashing: container("AttesterSlashing", {
      attestation1: IndexedAttestation,
      attestation2: IndexedAttestation,
    }),
    AggregateAndProof,
    SignedAggregateAndProof: signed(AggregateAndProof),
  };
}

/** The lengths of the Merkle branches into the state, which grow as the state gains fields. */
export interface StateBranchDepths {
  readonly syncCommittee: number;
  readonly finality: number;
}

export function lightClientTypes<Header extends Part, Committee extends Part, Aggregate extends Part>(
  LightClientHeader: Header,
  { SyncCommittee, SyncAggregate }: { SyncCommittee: Committee; SyncAggregate: Aggregate },
  depths: StateBranchDepths,
) {
  const committeeBranch = vector(Bytes32, depths.syncCommittee);
  const finality = { finalizedHeader: LightClientHeader, finalityBranch: vector(Bytes32, depths.finality) };
  const signature = { syncAggregate: SyncAggregate, signatureSlot: Uint64 };
  return {
    LightClientHeader,
    LightClientBootstrap: container("LightClientBootstrap", {
      header: LightClientHeader,
      currentSyncCommittee: SyncCommittee,
      currentSyncCommitteeBranch: committeeBranch,
    }),
    LightClientUpdate: container("LightClientUpdate", {
      attestedHeader: LightClientHeader,
      nextSyncCommittee: SyncCommittee,
      nextSyncCommitteeBranch: committeeBranch,
      ...finality,
      ...signature,
    }),
    LightClientFinalityUpdate: container("LightClientFinalityUpdate", {
      attestedHeader: LightClientHeader,
      ...finality,
      ...signature,
    }),
    LightClientOptimisticUpdate: container("LightClientOptimisticUpdate", {
      attestedHeader: LightClientHeader,
      ...signature,
    }),
  };
}
