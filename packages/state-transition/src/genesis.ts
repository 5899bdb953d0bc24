import { bytesEqual, concatBytes, hashPair, sha256, uint64Bytes, zeroRoot } from "@cresset/crypto";
import {
  BLS_WITHDRAWAL_PREFIX,
  DEPOSIT_CONTRACT_TREE_DEPTH,
  GENESIS_EPOCH,
  type SignedBlock,
  type Spec,
  type Value,
  ZERO_ROOT,
} from "@cresset/spec";
import { type BeaconState, defaultState, isStateFrom } from "@cresset/state";
import { effectiveBalanceFor } from "./balances.ts";
import { findActiveIndices } from "./committees/active-set.ts";
import { uint64 } from "./errors.ts";
import { addValidator, processDeposit } from "./phase0/deposits.ts";
import { upgradeState } from "./transition.ts";

/** The deposit contract's tree, which keeps one node a level. */
class DepositTree {
  private readonly frontier: Uint8Array[] = [];
  private count = 0n;

  append(leaf: Uint8Array): void {
    let [node, level] = [leaf, 0];
    for (; (this.count >> BigInt(level)) & 1n; level++) node = hashPair(this.frontier[level], node);
    this.frontier[level] = node;
    this.count++;
  }

  root(): Uint8Array {
    let node = ZERO_ROOT;
    for (let level = 0; level < DEPOSIT_CONTRACT_TREE_DEPTH; level++) {
      node =
        (this.count >> BigInt(level)) & 1n ? hashPair(this.frontier[level], node) : hashPair(node, zeroRoot(level));
    }
    return hashPair(node, concatBytes([uint64Bytes(this.count), new Uint8Array(24)]));
  }
}

/** Empty, but for Gloas's bid, which names the execution layer's genesis. */
function genesisBody(state: BeaconState): Value<"BeaconBlockBody"> {
  const empty = state.spec.typeOf(state.forkName, "BeaconBlockBody").defaultValue();
  if (!isStateFrom(state, "gloas")) return empty;
  const signedExecutionPayloadBid = { message: state.latestExecutionPayloadBid, signature: new Uint8Array(96) };
  return { ...empty, signedExecutionPayloadBid };
}

function sealGenesisHeader(state: BeaconState): void {
  const bodyRoot = state.spec.typeOf(state.forkName, "BeaconBlockBody").hashTreeRoot(genesisBody(state));
  state.latestBlockHeader = { ...state.latestBlockHeader, bodyRoot };
}

function emptyGenesis(
  spec: Spec,
  genesisTime: bigint,
  eth1BlockHash: Uint8Array,
  count: number,
): BeaconState<"phase0"> {
  const state = defaultState(spec, "phase0");
  const version = spec.config.GENESIS_FORK_VERSION;
  state.genesisTime = genesisTime;
  state.fork = { previousVersion: version, currentVersion: version, epoch: BigInt(GENESIS_EPOCH) };
  state.eth1Data = { depositRoot: ZERO_ROOT, depositCount: BigInt(count), blockHash: eth1BlockHash };
  for (let epoch = 0; epoch < state.randaoMixes.length; epoch++) state.randaoMixes.set(epoch, eth1BlockHash);
  sealGenesisHeader(state);
  return state;
}

function activateFundedValidators(state: BeaconState<"phase0">): void {
  const { validators, balances } = state;
  for (let index = 0; index < validators.length; index++) {
    const effective = effectiveBalanceFor(state, balances.getExact(index), validators.withdrawalPrefix(index));
    validators.effectiveBalance.setExact(index, effective);
    if (effective !== BigInt(state.spec.preset.MAX_EFFECTIVE_BALANCE)) continue;
    validators.activationEligibilityEpoch.set(index, GENESIS_EPOCH);
    validators.activationEpoch.set(index, GENESIS_EPOCH);
  }
  state.genesisValidatorsRoot = validators.root();
}

/** `initialize_beacon_state_from_eth1`. */
export function genesisFromDeposits(
  spec: Spec,
  eth1BlockHash: Uint8Array,
  eth1Timestamp: bigint,
  deposits: readonly Value<"Deposit">[],
): BeaconState<"phase0"> {
  const state = emptyGenesis(spec, uint64(eth1Timestamp + spec.config.GENESIS_DELAY), eth1BlockHash, deposits.length);
  const tree = new DepositTree();
  for (const deposit of deposits) {
    tree.append(spec.types.phase0.DepositData.hashTreeRoot(deposit.data));
    state.eth1Data = { ...state.eth1Data, depositRoot: tree.root() };
    processDeposit(state, deposit);
  }
  activateFundedValidators(state);
  return state;
}

export function isValidGenesisState(state: BeaconState): boolean {
  const { MIN_GENESIS_TIME, MIN_GENESIS_ACTIVE_VALIDATOR_COUNT } = state.spec.config;
  const activeCount = findActiveIndices(state, GENESIS_EPOCH).length;
  return state.genesisTime >= MIN_GENESIS_TIME && activeCount >= MIN_GENESIS_ACTIVE_VALIDATOR_COUNT;
}

export interface LocalGenesis {
  /** Unix seconds. */
  readonly genesisTime: number;
  readonly pubkeys: readonly Uint8Array[];
  /** The execution layer's genesis block, for a chain that starts merged. For Gloas, give it in Fulu's form. */
  readonly executionHeader?: Value<"ExecutionPayloadHeader">;
}

function blsCredentials(pubkey: Uint8Array): Uint8Array {
  const credentials = sha256(pubkey);
  credentials[0] = BLS_WITHDRAWAL_PREFIX;
  return credentials;
}

/** The genesis of a private network, in the fork that `spec` has at epoch 0, with 32 ETH for each key. */
export function localGenesis(spec: Spec, { genesisTime, pubkeys, executionHeader }: LocalGenesis): BeaconState {
  const eth1BlockHash = executionHeader?.blockHash ?? new Uint8Array(32).fill(0x42);
  const phase0 = emptyGenesis(spec, BigInt(genesisTime), eth1BlockHash, 0);
  phase0.eth1Data = { ...phase0.eth1Data, depositRoot: new DepositTree().root() };
  const amount = BigInt(spec.preset.MAX_EFFECTIVE_BALANCE);
  for (const pubkey of pubkeys) addValidator(phase0, { pubkey, withdrawalCredentials: blsCredentials(pubkey), amount });
  activateFundedValidators(phase0);

  const state = upgradeState(phase0, spec.forkAtEpoch(GENESIS_EPOCH));
  // Shufflings were keyed by the root of the registry's earlier form.
  state.derived.clear();
  state.genesisValidatorsRoot = state.validators.root();
  if (isStateFrom(state, "electra")) state.depositRequestsStartIndex = 0n;
  if (isStateFrom(state, "gloas")) {
    // The genesis block counts as one whose payload never came, so that its children need no envelope.
    state.latestBlockHash = eth1BlockHash;
    const gasLimit = executionHeader?.gasLimit ?? 0n;
    state.latestExecutionPayloadBid = { ...state.latestExecutionPayloadBid, parentBlockHash: eth1BlockHash, gasLimit };
  } else if (isStateFrom(state, "bellatrix") && executionHeader !== undefined) {
    state.latestExecutionPayloadHeader = { ...state.latestExecutionPayloadHeader, ...executionHeader };
  }
  sealGenesisHeader(state);
  return state;
}

/** The block that a genesis state implies, or nothing if its header commits to a body that we cannot tell. */
export function genesisBlock(state: BeaconState): SignedBlock | undefined {
  const bodyType = state.spec.typeOf(state.forkName, "BeaconBlockBody");
  const body = [genesisBody(state), bodyType.defaultValue()].find((candidate) =>
    bytesEqual(bodyType.hashTreeRoot(candidate), state.latestBlockHeader.bodyRoot),
  );
  if (body === undefined) return undefined;
  const block = state.spec.typeOf(state.forkName, "SignedBeaconBlock").defaultValue();
  block.message.stateRoot = state.root();
  block.message.body = body;
  return block;
}
