import { BitListType, BitVectorType, ContainerType, ListBasicType, VectorBasicType } from "@chainsafe/ssz";
import { DEPOSIT_CONTRACT_TREE_DEPTH, JUSTIFICATION_BITS_LENGTH } from "../constants.ts";
import type { Preset } from "../preset.ts";
import {
  Bool,
  Bytes4,
  Bytes32,
  Bytes48,
  Bytes96,
  container,
  list,
  signed,
  Uint64,
  vector,
} from "../ssz/building-blocks.ts";
import { attestationTypes, blockTypes } from "../ssz/composed.ts";

const Fork = container("Fork", { previousVersion: Bytes4, currentVersion: Bytes4, epoch: Uint64 });
const Checkpoint = container("Checkpoint", { epoch: Uint64, root: Bytes32 });
const Validator = container("Validator", {
  pubkey: Bytes48,
  withdrawalCredentials: Bytes32,
  effectiveBalance: Uint64,
  slashed: Bool,
  activationEligibilityEpoch: Uint64,
  activationEpoch: Uint64,
  exitEpoch: Uint64,
  withdrawableEpoch: Uint64,
});
const AttestationData = container("AttestationData", {
  slot: Uint64,
  index: Uint64,
  beaconBlockRoot: Bytes32,
  source: Checkpoint,
  target: Checkpoint,
});
const Eth1Data = container("Eth1Data", { depositRoot: Bytes32, depositCount: Uint64, blockHash: Bytes32 });
const DepositMessage = container("DepositMessage", { pubkey: Bytes48, withdrawalCredentials: Bytes32, amount: Uint64 });
const DepositData = container("DepositData", { ...DepositMessage.fields, signature: Bytes96 });
const Deposit = container("Deposit", { proof: vector(Bytes32, DEPOSIT_CONTRACT_TREE_DEPTH + 1), data: DepositData });
const BeaconBlockHeader = container("BeaconBlockHeader", {
  slot: Uint64,
  proposerIndex: Uint64,
  parentRoot: Bytes32,
  stateRoot: Bytes32,
  bodyRoot: Bytes32,
});
const SignedBeaconBlockHeader = signed(BeaconBlockHeader);
const ProposerSlashing = container("ProposerSlashing", {
  signedHeader1: SignedBeaconBlockHeader,
  signedHeader2: SignedBeaconBlockHeader,
});
const VoluntaryExit = container("VoluntaryExit", { epoch: Uint64, validatorIndex: Uint64 });
const SignedVoluntaryExit = signed(VoluntaryExit);

export function phase0Types(preset: Preset) {
  const aggregationBits = new BitListType(preset.MAX_VALIDATORS_PER_COMMITTEE);
  const attestations = attestationTypes(
    container("Attestation", { aggregationBits, data: AttestationData, signature: Bytes96 }),
    container("IndexedAttestation", {
      attestingIndices: new ListBasicType(Uint64, preset.MAX_VALIDATORS_PER_COMMITTEE),
      data: AttestationData,
      signature: Bytes96,
    }),
  );
  // Each keeps its root, since a state holds thousands and gains some with every block.
  const PendingAttestation = new ContainerType(
    { aggregationBits, data: AttestationData, inclusionDelay: Uint64, proposerIndex: Uint64 },
    { typeName: "PendingAttestation", jsonCase: "eth2", cachePermanentRootStruct: true },
  );
  const pendingAttestations = list(PendingAttestation, preset.MAX_ATTESTATIONS * preset.SLOTS_PER_EPOCH);
  const recentRoots = vector(Bytes32, preset.SLOTS_PER_HISTORICAL_ROOT);

  return {
    Fork,
    ForkData: container("ForkData", { currentVersion: Bytes4, genesisValidatorsRoot: Bytes32 }),
    SigningData: container("SigningData", { objectRoot: Bytes32, domain: Bytes32 }),
    Checkpoint,
    Validator,
    AttestationData,
    PendingAttestation,
    ...attestations,
    Eth1Data,
    Eth1Block: container("Eth1Block", { timestamp: Uint64, depositRoot: Bytes32, depositCount: Uint64 }),
    HistoricalBatch: container("HistoricalBatch", { blockRoots: recentRoots, stateRoots: recentRoots }),
    DepositMessage,
    DepositData,
    Deposit,
    BeaconBlockHeader,
    SignedBeaconBlockHeader,
    ProposerSlashing,
    VoluntaryExit,
    SignedVoluntaryExit,
    ...blockTypes(
      container("BeaconBlockBody", {
        randaoReveal: Bytes96,
        eth1Data: Eth1Data,
        graffiti: Bytes32,
        proposerSlashings: list(ProposerSlashing, preset.MAX_PROPOSER_SLASHINGS),
        attesterSlashings: list(attestations.AttesterSlashing, preset.MAX_ATTESTER_SLASHINGS),
        attestations: list(attestations.Attestation, preset.MAX_ATTESTATIONS),
        deposits: list(Deposit, preset.MAX_DEPOSITS),
        voluntaryExits: list(SignedVoluntaryExit, preset.MAX_VOLUNTARY_EXITS),
      }),
    ),
    BeaconState: container("BeaconState", {
      genesisTime: Uint64,
      genesisValidatorsRoot: Bytes32,
      slot: Uint64,
      fork: Fork,
      latestBlockHeader: BeaconBlockHeader,
      blockRoots: recentRoots,
      stateRoots: recentRoots,
      historicalRoots: list(Bytes32, preset.HISTORICAL_ROOTS_LIMIT),
      eth1Data: Eth1Data,
      eth1DataVotes: list(Eth1Data, preset.EPOCHS_PER_ETH1_VOTING_PERIOD * preset.SLOTS_PER_EPOCH),
      eth1DepositIndex: Uint64,
      validators: list(Validator, preset.VALIDATOR_REGISTRY_LIMIT),
      balances: new ListBasicType(Uint64, preset.VALIDATOR_REGISTRY_LIMIT),
      randaoMixes: vector(Bytes32, preset.EPOCHS_PER_HISTORICAL_VECTOR),
      slashings: new VectorBasicType(Uint64, preset.EPOCHS_PER_SLASHINGS_VECTOR),
      previousEpochAttestations: pendingAttestations,
      currentEpochAttestations: pendingAttestations,
      justificationBits: new BitVectorType(JUSTIFICATION_BITS_LENGTH),
      previousJustifiedCheckpoint: Checkpoint,
      currentJustifiedCheckpoint: Checkpoint,
      finalizedCheckpoint: Checkpoint,
    }),
  };
}

export type Phase0Types = ReturnType<typeof phase0Types>;
