// Signed Fulu and Gloas blocks on any parent, made with the state transition alone.
import { aggregateSignatures, G2_POINT_AT_INFINITY, interopSecretKey, sha256, toHex } from "@cresset/crypto";
import { executionGenesis } from "@cresset/execution";
import { BitArray, BUILDER_INDEX_SELF_BUILD, blockRootOf, computeSigningRoot, localSpec, ssz } from "@cresset/spec";
import {
  domainOf,
  expectedWithdrawals,
  latestBlockRoot,
  localGenesis,
  processBlock,
  processSlots,
  proposerAt,
  randaoMix,
  SignatureBatch,
  shufflingAt,
} from "@cresset/state-transition";

const GENESIS_TIME = 1_700_000_000;
export const KEYS = Array.from({ length: 32 }, (_, index) => interopSecretKey(index));
const keyOf = (index) => KEYS[index] ?? interopSecretKey(index);

export function genesisOf(fork, forkEpochs = {}, validators = KEYS.length, values = {}) {
  const spec = localSpec({ preset: "minimal", fork, forkEpochs, values });
  const executionHeader = executionGenesis(spec, GENESIS_TIME).header;
  const state = localGenesis(spec, {
    genesisTime: GENESIS_TIME,
    pubkeys: Array.from({ length: validators }, (_, index) => keyOf(index).publicKey),
    executionHeader,
  });
  return { state, root: toHex(latestBlockRoot(state)), slot: 0 };
}

export function sign(state, validator, root, domain, epoch = state.epoch) {
  return keyOf(validator).sign(computeSigningRoot(root, domainOf(state, domain, epoch)));
}

export function signBlock(state, message, signer = Number(message.proposerIndex)) {
  return { message, signature: sign(state, signer, blockRootOf(state.spec, message), "BEACON_PROPOSER") };
}

/** The vote of the whole first committee of `slot` for the built block `head`. */
export function attestationFor(head, slot) {
  const state = processSlots(head.state.clone(), slot);
  const { spec, epoch } = state;
  const start = spec.startSlot(epoch);
  const beaconBlockRoot = latestBlockRoot(state);
  const targetRoot = start === slot ? beaconBlockRoot : state.blockRoots.get(start % state.blockRoots.length);
  const target = { epoch: BigInt(epoch), root: targetRoot };
  const data = { slot: BigInt(slot), index: 0n, beaconBlockRoot, source: state.currentJustifiedCheckpoint, target };
  const voters = [...shufflingAt(state, epoch).committee(slot, 0)];
  const root = spec.types.phase0.AttestationData.hashTreeRoot(data);
  const attestation = {
    data,
    aggregationBits: BitArray.fromBoolArray(voters.map(() => true)),
    committeeBits: BitArray.fromSingleBit(spec.preset.MAX_COMMITTEES_PER_SLOT, 0),
    signature: aggregateSignatures(voters.map((voter) => sign(state, voter, root, "BEACON_ATTESTER"))),
  };
  return { attestation, voters };
}

/**
 * Gives `{ block, envelope, state, root, slot, hash }`. Blocks with different `label`s differ.
 * `blobs` is a list of commitments, or a number of made-up ones.
 */
export function build(
  parent,
  slot = parent.slot + 1,
  { label = "", votes = true, onEmpty = false, blobs = 0, transactions = [] } = {},
) {
  const state = processSlots(parent.state.clone(), slot);
  const { spec, forkName } = state;
  const types = spec.types[forkName];
  const proposer = proposerAt(state);
  const parentRoot = latestBlockRoot(state);
  const message = {
    ...types.BeaconBlock.defaultValue(),
    slot: BigInt(slot),
    proposerIndex: BigInt(proposer),
    parentRoot,
  };
  const { body } = message;
  body.randaoReveal = sign(state, proposer, ssz.Uint64.hashTreeRoot(BigInt(state.epoch)), "RANDAO");
  body.eth1Data = state.eth1Data;
  body.syncAggregate.syncCommitteeSignature = G2_POINT_AT_INFINITY;
  if (votes && parent.slot + 1 === slot) body.attestations = [attestationFor(parent, parent.slot).attestation];

  const blobKzgCommitments = Array.isArray(blobs) ? blobs : Array(blobs).fill(KEYS[0].publicKey);
  const payload = {
    ...types.ExecutionPayload.defaultValue(),
    blockHash: sha256(parentRoot, Buffer.from(`${slot} ${label} ${onEmpty}`)),
    transactions,
    prevRandao: randaoMix(state, state.epoch),
    timestamp: spec.timestampAt(state.genesisTime, slot),
  };
  if (forkName === "gloas") {
    const isOnFull = parent.envelope !== undefined && !onEmpty;
    payload.parentHash = isOnFull ? state.latestExecutionPayloadBid.blockHash : state.latestBlockHash;
    const bid = {
      ...types.ExecutionPayloadBid.defaultValue(),
      parentBlockHash: payload.parentHash,
      parentBlockRoot: parentRoot,
      blockHash: payload.blockHash,
      prevRandao: payload.prevRandao,
      builderIndex: BUILDER_INDEX_SELF_BUILD,
      slot: BigInt(slot),
      blobKzgCommitments,
      executionRequestsRoot: types.ExecutionRequests.hashTreeRoot(types.ExecutionRequests.defaultValue()),
    };
    body.signedExecutionPayloadBid = { message: bid, signature: G2_POINT_AT_INFINITY };
  } else {
    payload.parentHash = state.latestExecutionPayloadHeader.blockHash;
    payload.withdrawals = expectedWithdrawals(state).withdrawals;
    Object.assign(body, { executionPayload: payload, blobKzgCommitments });
  }
  processBlock(state, message, new SignatureBatch());
  message.stateRoot = state.root();
  const root = blockRootOf(spec, message);
  const built = { block: signBlock(state, message), state, slot, root: toHex(root), hash: toHex(payload.blockHash) };
  if (forkName !== "gloas") return built;

  const envelope = {
    payload: { ...payload, slotNumber: BigInt(slot), withdrawals: [...state.payloadExpectedWithdrawals] },
    executionRequests: types.ExecutionRequests.defaultValue(),
    builderIndex: BUILDER_INDEX_SELF_BUILD,
    beaconBlockRoot: root,
    parentBeaconBlockRoot: parentRoot,
  };
  const signature = sign(state, proposer, types.ExecutionPayloadEnvelope.hashTreeRoot(envelope), "BEACON_BUILDER");
  return { ...built, envelope: { message: envelope, signature } };
}

export function buildChain(parent, count, options = {}) {
  const chain = [];
  while (chain.length < count) chain.push(build(chain.at(-1) ?? parent, undefined, options));
  return chain;
}
