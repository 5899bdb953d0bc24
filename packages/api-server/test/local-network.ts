import { interopSecretKey, sha256 } from "@cresset/crypto";
import { EmbeddedEngine, executionGenesis } from "@cresset/execution";
import {
  blockRootOf,
  computeDomain,
  computeSigningRoot,
  domainAt,
  isForkFrom,
  localSpec,
  slotDeadlines,
  ssz,
} from "@cresset/spec";
import { localGenesis } from "@cresset/state-transition";
import { onTestFinished, vi } from "vitest";
import { keyringOf, startClient } from "../../validator/test/support.ts";
import { startNode } from "./test-node.ts";

const GENESIS_TIME = 1_800_000_000;
export const KEYS = Array.from({ length: 64 }, (_, index) => interopSecretKey(index));
export const FEE_RECIPIENT = new Uint8Array(20).fill(0xfe);

export const EVERY_FORK = { altair: 1, bellatrix: 2, capella: 3, deneb: 4, electra: 5, fulu: 6, gloas: 7 };

/** A node with the embedded engine, just before genesis. `prepare` may change the genesis state. */
export async function startLocalNode(fork, forkEpochs = {}, values = {}, blobPool = undefined, extras = {}) {
  const { preset = "minimal", prepare, ...parts } = extras;
  const spec = localSpec({ preset, fork, forkEpochs, values: { SLOT_DURATION_MS: "2000", ...values } });
  const executionHeader = executionGenesis(spec, GENESIS_TIME).header;
  const state = localGenesis(spec, {
    genesisTime: GENESIS_TIME,
    pubkeys: KEYS.map((key) => key.publicKey),
    executionHeader,
  });
  prepare?.(state);
  await blobPool?.filled;
  const engine = new EmbeddedEngine(
    spec,
    {
      genesisTime: GENESIS_TIME,
      genesisValidatorsRoot: state.genesisValidatorsRoot,
    },
    blobPool,
  );
  const node = await startNode({ state, engine, now: GENESIS_TIME * 1000 - 1, ...parts });
  onTestFinished(() => node.close());
  return node;
}

/** Runs all validators. `runSlot` moves the clock on only when they have done what is due. */
export async function attachValidators(node, api = node.api, options = {}) {
  const { spec, chain, registry } = node;
  const { client, outcomes, logs, nodes } = startClient({
    spec,
    genesisTime: chain.genesisTime,
    clock: chain.clock.clock,
    apis: [api],
    keyring: options.keyring ?? (await keyringOf(KEYS, chain.genesisValidatorsRoot)),
    settings: { feeRecipient: FEE_RECIPIENT },
    trustsClock: true,
    registry,
    ...options,
  });

  async function runSlot(slot) {
    const fork = spec.forkAtSlot(slot);
    const deadlines = slotDeadlines(spec, fork);
    const from = (first, duty) => (isForkFrom(fork, first) ? [duty] : []);
    const steps = [
      [0, ["proposal", ...from("gloas", "reveal")]],
      [deadlines.attestation, ["attestation", ...from("altair", "sync_message")]],
      [
        deadlines.payloadAttestation,
        ["aggregate", ...from("altair", "contribution"), ...from("gloas", "payload_vote")],
      ],
    ];
    for (const [offset, duties] of steps) {
      node.goTo(slot, offset);
      const isDone = (duty) => outcomes.some((outcome) => outcome.slot === slot && outcome.duty === duty);
      await vi.waitUntil(() => duties.every(isDone), { timeout: 60_000, interval: 2 });
    }
  }
  return { outcomes, logs, nodes, runSlot, stop: () => client.stop() };
}

export function sign({ spec, chain }, validator, domain, slot, root) {
  const signingDomain = domainAt(spec, chain.genesisValidatorsRoot, domain, spec.epochAt(Number(slot)));
  return KEYS[Number(validator)].sign(computeSigningRoot(root, signingDomain));
}

export function signBlock(node, message) {
  const signature = sign(node, message.proposerIndex, "BEACON_PROPOSER", message.slot, blockRootOf(node.spec, message));
  return { signedBlock: { message, signature }, kzgProofs: [], blobs: [] };
}

/** Moves the clock to `slot` and has the node make its block. */
export async function produceBlock(node, slot, graffiti = 0) {
  const { api, spec } = node;
  node.goTo(slot);
  const epoch = spec.epochAt(slot);
  const { validatorIndex } = (await api.getProposerDutiesV2({ epoch })).data.find((duty) => duty.slot === slot);
  const randaoReveal = sign(node, validatorIndex, "RANDAO", slot, ssz.Uint64.hashTreeRoot(BigInt(epoch)));
  const request = { slot, randaoReveal, graffiti: new Uint8Array(32).fill(graffiti) };
  const isGloas = isForkFrom(spec.forkAtSlot(slot), "gloas");
  return (await (isGloas ? api.produceBlockV4({ ...request, includePayload: false }) : api.produceBlockV3(request)))
    .data.block;
}

/** An exit, both slashings and a credential change, each for the validator that is named. */
export function operationsOf(node) {
  const { spec, chain } = node;
  const { VoluntaryExit, BeaconBlockHeader, AttestationData, BLSToExecutionChange } = spec.types.capella;
  const signFor = (validator, name, version, root) =>
    KEYS[validator].sign(computeSigningRoot(root, computeDomain(name, version, chain.genesisValidatorsRoot)));
  const { currentSlot } = chain.clock;
  const header = (validator, byte) => {
    const fields = {
      slot: BigInt(currentSlot),
      proposerIndex: BigInt(validator),
      bodyRoot: new Uint8Array(32).fill(byte),
    };
    const message = { ...BeaconBlockHeader.defaultValue(), ...fields };
    const root = BeaconBlockHeader.hashTreeRoot(message);
    return { message, signature: sign(node, validator, "BEACON_PROPOSER", currentSlot, root) };
  };
  const vote = (validator, byte) => {
    const target = { epoch: BigInt(spec.epochAt(currentSlot)), root: new Uint8Array(32).fill(byte) };
    const data = { ...AttestationData.defaultValue(), target };
    const signature = sign(node, validator, "BEACON_ATTESTER", currentSlot, AttestationData.hashTreeRoot(data));
    return { attestingIndices: [BigInt(validator)], data, signature };
  };
  return {
    exit(validator) {
      const message = { epoch: 0n, validatorIndex: BigInt(validator) };
      const root = VoluntaryExit.hashTreeRoot(message);
      return { message, signature: signFor(validator, "VOLUNTARY_EXIT", spec.forks.capella.version, root) };
    },
    proposerSlashing: (validator) => ({ signedHeader1: header(validator, 1), signedHeader2: header(validator, 2) }),
    attesterSlashing: (validator) => ({ attestation1: vote(validator, 1), attestation2: vote(validator, 2) }),
    /** For a validator that `giveBlsCredentials` has prepared. */
    credentialChange(validator) {
      const fromBlsPubkey = KEYS[validator].publicKey;
      const message = { validatorIndex: BigInt(validator), fromBlsPubkey, toExecutionAddress: FEE_RECIPIENT };
      const root = BLSToExecutionChange.hashTreeRoot(message);
      return {
        message,
        signature: signFor(validator, "BLS_TO_EXECUTION_CHANGE", spec.config.GENESIS_FORK_VERSION, root),
      };
    },
  };
}

export function giveBlsCredentials(state, validator) {
  state.validators.setWithdrawalCredentials(
    validator,
    Uint8Array.of(0, ...sha256(KEYS[validator].publicKey).subarray(1)),
  );
}
