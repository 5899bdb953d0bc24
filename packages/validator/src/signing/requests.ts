import { Registration } from "@cresset/api";
import {
  computeDomain,
  computeSigningRoot,
  type DomainName,
  type ForkName,
  narrow,
  type Spec,
  ssz,
  traitsOf,
  type Value,
} from "@cresset/spec";
import type { Slashable } from "../protection/marks.ts";

/** The chain to sign for. */
export interface ChainIdentity {
  readonly spec: Spec;
  readonly genesisValidatorsRoot: Uint8Array;
}

/** What a signature would say, so that a signer can judge the request. */
export type Signable =
  /** Before Bellatrix a remote signer wants the whole block. */
  | { readonly kind: "block"; readonly message: Value<"BeaconBlockHeader">; readonly block?: Value<"BeaconBlock"> }
  | { readonly kind: "attestation"; readonly message: Value<"AttestationData"> }
  | { readonly kind: "randaoReveal"; readonly message: bigint }
  | { readonly kind: "selectionProof"; readonly message: bigint }
  | { readonly kind: "aggregate"; readonly message: Value<"AggregateAndProof"> }
  | { readonly kind: "syncMessage"; readonly message: Uint8Array }
  | { readonly kind: "syncSelectionProof"; readonly message: Value<"SyncAggregatorSelectionData"> }
  | { readonly kind: "contribution"; readonly message: Value<"ContributionAndProof"> }
  | { readonly kind: "payloadVote"; readonly message: Value<"PayloadAttestationData"> }
  | { readonly kind: "envelope"; readonly message: Value<"ExecutionPayloadEnvelope"> }
  | { readonly kind: "preferences"; readonly message: Value<"ProposerPreferences"> }
  | { readonly kind: "registration"; readonly message: Registration }
  | { readonly kind: "exit"; readonly message: Value<"VoluntaryExit"> };

export type SigningRequest = Signable & {
  readonly publicKey: Uint8Array;
  /** The slot of the duty, whose fork gives the domain. */
  readonly slot: number;
  readonly signingRoot: Uint8Array;
};

/** A signature, or the reason for having none. It never rejects. */
export type Signing = Promise<Uint8Array | Error>;

export interface Signer {
  /** Requests come in batches, so that all of a slot's votes are recorded in one write. Each is answered when it can be. */
  sign(requests: readonly SigningRequest[], signal: AbortSignal): Signing[];
}

function domainAndRoot(spec: Spec, fork: ForkName, { kind, message }: Signable): [DomainName, Uint8Array] {
  const { phase0, altair, gloas } = spec.types;
  switch (kind) {
    case "block":
      return ["BEACON_PROPOSER", phase0.BeaconBlockHeader.hashTreeRoot(message)];
    case "attestation":
      return ["BEACON_ATTESTER", phase0.AttestationData.hashTreeRoot(message)];
    case "randaoReveal":
      return ["RANDAO", ssz.Uint64.hashTreeRoot(message)];
    case "selectionProof":
      return ["SELECTION_PROOF", ssz.Uint64.hashTreeRoot(message)];
    case "aggregate":
      return ["AGGREGATE_AND_PROOF", spec.typeOf(fork, "AggregateAndProof").hashTreeRoot(message)];
    case "syncMessage":
      return ["SYNC_COMMITTEE", message];
    case "syncSelectionProof":
      return ["SYNC_COMMITTEE_SELECTION_PROOF", altair.SyncAggregatorSelectionData.hashTreeRoot(message)];
    case "contribution":
      return ["CONTRIBUTION_AND_PROOF", altair.ContributionAndProof.hashTreeRoot(message)];
    case "payloadVote":
      return ["PTC_ATTESTER", spec.typeOf(fork, "PayloadAttestationData").hashTreeRoot(message)];
    case "envelope":
      return ["BEACON_BUILDER", spec.typeOf(fork, "ExecutionPayloadEnvelope").hashTreeRoot(message)];
    case "preferences":
      return ["PROPOSER_PREFERENCES", gloas.ProposerPreferences.hashTreeRoot(message)];
    case "registration":
      return ["APPLICATION_BUILDER", Registration.hashTreeRoot(message)];
    case "exit":
      return ["VOLUNTARY_EXIT", phase0.VoluntaryExit.hashTreeRoot(message)];
  }
}

/** The fork whose version goes into the domain. */
export function signingFork(spec: Spec, slot: number, signable: Signable): ForkName {
  const fork = spec.forkAtSlot(slot);
  if (signable.kind === "registration") return "phase0";
  if (signable.kind !== "exit") return fork;
  // EIP-7044 keeps an exit valid for ever.
  return traitsOf(fork).hasLastingExits ? "capella" : spec.forkAtEpoch(narrow(signable.message.epoch));
}

export function signingRootOf(
  { spec, genesisValidatorsRoot }: ChainIdentity,
  slot: number,
  signable: Signable,
): Uint8Array {
  const fork = signingFork(spec, slot, signable);
  const [name, root] = domainAndRoot(spec, fork, signable);
  const chain = signable.kind === "registration" ? undefined : genesisValidatorsRoot;
  return computeSigningRoot(root, computeDomain(name, spec.forks[fork].version, chain));
}

export function slashableOf({ kind, message }: Signable): Slashable | undefined {
  if (kind === "block") return { proposalSlot: message.slot };
  return kind === "attestation" ? { sourceEpoch: message.source.epoch, targetEpoch: message.target.epoch } : undefined;
}

/** These come by the thousand and well ahead of time, so they yield to the rest. */
export function canWait({ kind }: Signable): boolean {
  return kind === "registration" || kind === "selectionProof";
}
