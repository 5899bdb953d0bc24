import { fromHex, inlineVerifier, interopSecretKey, sha256, toHex } from "@cresset/crypto";
import { computeDomain, computeSigningRoot } from "@cresset/spec";
import { cachesOf, proposerAt, rulesOf } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { OperationPool } from "../src/pools/operation-pool.ts";
import { EXIT_RULES } from "../src/pools/operation-rules.ts";
import { packOperations } from "../src/production/operation-packing.ts";
import { accepted, LocalNetwork } from "./support/local-network.ts";

const WITHDRAWAL_KEY = interopSecretKey(1000);
const CHANGER = 20;
const rootFilledWith = (byte) => new Uint8Array(32).fill(byte);

async function start(fork, settings = {}) {
  const prepare = (state) => {
    state.validators.setWithdrawalCredentials(CHANGER, sha256(WITHDRAWAL_KEY.publicKey).fill(0, 0, 1));
  };
  const network = await LocalNetwork.start(fork, { prepare, values: { SHARD_COMMITTEE_PERIOD: "0" }, ...settings });
  await network.moveTo(1);
  return network;
}

function exitOf({ chain, spec }, validator) {
  const message = { epoch: 0n, validatorIndex: BigInt(validator) };
  const domain = rulesOf(chain.head.state).voluntaryExitDomain(chain.head.state, 0);
  const signingRoot = computeSigningRoot(spec.types.phase0.VoluntaryExit.hashTreeRoot(message), domain);
  return { message, signature: interopSecretKey(validator).sign(signingRoot) };
}

function proposerSlashingOf(network, validator) {
  const [signedHeader1, signedHeader2] = [1, 2].map((byte) => {
    const empty = network.spec.types.phase0.BeaconBlockHeader.defaultValue();
    const message = { ...empty, proposerIndex: BigInt(validator), bodyRoot: rootFilledWith(byte) };
    const root = network.rootOf(0, "BeaconBlockHeader", message);
    return { message, signature: network.sign(validator, "BEACON_PROPOSER", 0, root) };
  });
  return { signedHeader1, signedHeader2 };
}

function attesterSlashingOf(network, validator) {
  const [attestation1, attestation2] = [1, 2].map((byte) => {
    const data = { ...network.spec.types.phase0.AttestationData.defaultValue(), beaconBlockRoot: rootFilledWith(byte) };
    const signature = network.sign(validator, "BEACON_ATTESTER", 0, network.rootOf(0, "AttestationData", data));
    return { attestingIndices: [BigInt(validator)], data, signature };
  });
  return { attestation1, attestation2 };
}

function credentialChange({ spec, chain }) {
  const message = {
    validatorIndex: BigInt(CHANGER),
    fromBlsPubkey: WITHDRAWAL_KEY.publicKey,
    toExecutionAddress: new Uint8Array(20).fill(7),
  };
  const domain = computeDomain(
    "BLS_TO_EXECUTION_CHANGE",
    spec.config.GENESIS_FORK_VERSION,
    chain.genesisValidatorsRoot,
  );
  const root = spec.types.capella.BLSToExecutionChange.hashTreeRoot(message);
  return { message, signature: WITHDRAWAL_KEY.sign(computeSigningRoot(root, domain)) };
}

const exiting = (exits) => exits.map(({ message }) => Number(message.validatorIndex));

describe("operations", () => {
  it.each(["phase0", "altair", "bellatrix", "capella", "deneb", "electra", "fulu", "gloas"])(
    "reach a block of %s, less those that conflict",
    async (fork) => {
      const network = await start(fork);
      const { pools, chain, spec } = network;
      const hasChanges = !["phase0", "altair", "bellatrix"].includes(fork);
      for (const validator of [10, 11, 12]) accepted(await pools.submitVoluntaryExit(exitOf(network, validator)));
      accepted(await pools.submitProposerSlashing(proposerSlashingOf(network, 10)));
      for (const validator of [10, 11])
        accepted(await pools.submitAttesterSlashing(attesterSlashingOf(network, validator)));
      const change = await pools.submitCredentialChange(credentialChange(network));
      expect(change.rule).toBe(hasChanges ? undefined : "credential_change_before_capella");
      expect([10, 11, 12].map((validator) => chain.forkChoice.isEquivocator(validator))).toEqual([true, true, false]);

      const { block, consensusValue } = await network.propose(1);
      expect(block.body.proposerSlashings).toHaveLength(1);
      expect(block.body.attesterSlashings.map(({ attestation1 }) => attestation1.attestingIndices)).toEqual([[11n]]);
      expect(exiting(block.body.voluntaryExits)).toEqual([12]);
      expect(block.body.blsToExecutionChanges?.length).toBe(hasChanges ? 1 : undefined);
      const quotient =
        spec.preset[
          chain.head.state.pendingDeposits ? "WHISTLEBLOWER_REWARD_QUOTIENT_ELECTRA" : "WHISTLEBLOWER_REWARD_QUOTIENT"
        ];
      expect(consensusValue).toBe((64n * 10n ** 18n) / BigInt(quotient));
      expect(network.warnings).toEqual([]);

      for (const pool of [
        pools.voluntaryExits,
        pools.proposerSlashings,
        pools.attesterSlashings,
        pools.credentialChanges,
      ]) {
        expect(pool.pending()).toEqual([]);
      }
      expect(await pools.submitProposerSlashing(proposerSlashingOf(network, 10))).toMatchObject({ kind: "ignore" });
    },
  );

  it("pass once when copies are verified side by side", async () => {
    const network = await start("fulu");
    const verdicts = await Promise.all([0, 1].map(() => network.pools.submitVoluntaryExit(exitOf(network, 5))));
    expect(verdicts.map(({ rule }) => rule)).toEqual([undefined, "exit_already_seen"]);
  });

  it("are rejected at once if they name more validators than a slot can have", async () => {
    const network = await start("gloas");
    const slashing = attesterSlashingOf(network, 5);
    slashing.attestation1.attestingIndices = new Array(4 * 2048 + 1).fill(0n);
    const verdict = await network.pools.submitAttesterSlashing(slashing);
    expect(verdict).toMatchObject({ kind: "reject", rule: "attester_slashing_indices" });
  });

  it("fill a block to its limit, and leave the pool once their block is final", async () => {
    const network = await start("phase0");
    const pool = network.pools.voluntaryExits;
    for (let validator = 0; validator < 17; validator++) accepted(await pool.admit(exitOf(network, validator)));
    expect((await network.propose(1)).block.body.voluntaryExits).toHaveLength(16);
    expect([exiting(pool.pending()), pool.size]).toEqual([[16], 17]);
    for (let slot = 2; pool.size > 0; slot++) {
      expect(slot).toBeLessThan(64);
      await network.moveTo(slot);
      await network.propose(slot);
      for (const [index, committee] of (await network.committees(slot)).entries()) {
        for (const seat of committee.keys())
          await network.pools.submitAttestation(await network.attestation(slot, index, seat));
      }
    }
    expect(network.chain.finalized.epoch).toBeGreaterThan(0);
  }, 60_000);

  it("are not kept past the pool's limit, which included ones make room in", async () => {
    const network = await start("fulu");
    const { chain } = network;
    const pool = new OperationPool(chain, inlineVerifier(cachesOf(chain.head.state).keyTable), EXIT_RULES, 2048);
    for (const validator of [1, 2, 3]) accepted(await pool.admit(exitOf(network, validator)));
    expect(exiting(pool.pending())).toEqual([1, 2]);
    accepted(await network.pools.submitVoluntaryExit(exitOf(network, 1)));
    await network.propose(1);
    accepted(await pool.admit(exitOf(network, 4)));
    expect(exiting(pool.pending())).toEqual([2, 4]);
  });

  it("stay out of a block whose fork asks for another signature", async () => {
    const network = await start("phase0", { forkEpochs: { altair: 1, bellatrix: 2 } });
    accepted(await network.pools.submitVoluntaryExit(exitOf(network, 5)));
    const exitsAt = async (slot) => {
      await network.moveTo(slot);
      return exiting((await network.producer.block(await network.blockRequest(slot))).block.body.voluntaryExits);
    };
    expect([await exitsAt(8), await exitsAt(16)]).toEqual([[5], []]);
  });

  it("give way to the requests of a Gloas parent's payload", async () => {
    const network = await start("gloas");
    for (const validator of [5, 6, 7]) accepted(await network.pools.submitVoluntaryExit(exitOf(network, validator)));
    const state = await network.stateAt(1);
    const stateAfterPayload = state.clone();
    rulesOf(state).initiateValidatorExit(stateAfterPayload, 5);
    stateAfterPayload.pendingPartialWithdrawals.push({ validatorIndex: 6n, amount: 1n, withdrawableEpoch: 9n });
    const packed = packOperations(network.pools, { state, stateAfterPayload, proposer: 0 });
    expect(exiting(packed.voluntaryExits)).toEqual([7]);
  });
});

describe("a vote for a block outside fork choice", () => {
  async function signedBlock(network, change) {
    const { block } = await network.producer.block(await network.blockRequest(1));
    const message = { ...block, ...change };
    const root = network.rootOf(1, "BeaconBlock", message);
    return {
      root,
      block: { message, signature: network.sign(Number(block.proposerIndex), "BEACON_PROPOSER", 1, root) },
    };
  }

  it("waits, and is rejected once the block has failed", async () => {
    const network = await start("fulu");
    const { root, block } = await signedBlock(network, { stateRoot: rootFilledWith(1) });
    const vote = await network.attestation(1, 0, 0, { beaconBlockRoot: root });
    expect(await network.pools.submitAttestation(vote)).toEqual({
      kind: "wait",
      until: { kind: "block", root: toHex(root) },
    });
    expect(await network.chain.importBlock(block, "sync")).toMatchObject({ rule: "block_state_root" });
    expect(await network.pools.submitAttestation(vote)).toMatchObject({ kind: "reject", rule: "vote_block_invalid" });
    // The engine found the payload valid, and then gossip blames no one for a child.
    const child = { ...block, message: { ...block.message, parentRoot: root, proposerIndex: 0n } };
    expect(await network.chain.importBlock(child, "gossip")).toMatchObject({
      kind: "ignore",
      rule: "block_parent_invalid",
    });
  });

  it("is ignored if finality shuts the block out", async () => {
    const network = await start("fulu");
    const { root, block } = await signedBlock(network, { slot: 0n });
    expect(await network.chain.importBlock(block, "sync")).toMatchObject({ rule: "block_finalized_slot" });
    const verdict = await network.pools.submitAttestation(
      await network.attestation(1, 0, 0, { beaconBlockRoot: root }),
    );
    expect(verdict).toMatchObject({ kind: "ignore", rule: "vote_conflicts_with_finality" });
  });
});

it("preferences for Gloas's first epoch pass in the epoch before, and bids on Fulu's last payload are judged", async () => {
  const network = await start("fulu", { forkEpochs: { gloas: 1 } });
  const { pools, chain, spec } = network;
  await network.moveTo(7);
  const { block, root } = await network.propose(7);
  const { blockHash, gasLimit } = block.body.executionPayload;
  const [proposer, feeRecipient] = [proposerAt(chain.head.state, 8), new Uint8Array(20).fill(1)];
  const message = {
    dependentRoot: fromHex(chain.anchor.root),
    proposalSlot: 8n,
    validatorIndex: BigInt(proposer),
    feeRecipient,
    targetGasLimit: gasLimit,
  };
  const signature = network.sign(
    proposer,
    "PROPOSER_PREFERENCES",
    8,
    network.rootOf(8, "ProposerPreferences", message),
  );
  accepted(await pools.submitProposerPreferences({ message, signature }));
  expect(pools.preferences.all()).toEqual([{ message, signature }]);

  const empty = spec.types.gloas.ExecutionPayloadBid.defaultValue();
  const bid = {
    ...empty,
    slot: 8n,
    parentBlockRoot: fromHex(root),
    parentBlockHash: blockHash,
    feeRecipient,
    gasLimit,
  };
  const ruleFor = async (change) => (await pools.submitBid({ message: { ...bid, ...change }, signature })).rule;
  expect(await ruleFor({ gasLimit: gasLimit + 1n })).toBe("bid_gas_limit");
  expect(await ruleFor({})).toBe("bid_prev_randao");
  expect(await ruleFor({ prevRandao: chain.head.state.randaoMixes.get(0) })).toBe("bid_builder_unknown");
});

it("attestation data is computed once for a slot and head", async () => {
  const network = await start("deneb");
  const [first, second] = await Promise.all([0, 1].map((committee) => network.producer.attestationData(1, committee)));
  expect(second).toEqual({ ...first, index: 1n });
  const { root } = await network.propose(1);
  expect((await network.producer.attestationData(1)).beaconBlockRoot).toEqual(fromHex(root));
  const metrics = await network.registry.metrics();
  expect(metrics).toContain('{cache="attestation_data",result="hit"} 1');
  expect(metrics).toContain('{cache="attestation_data",result="miss"} 2');
});
