// go-eth2-client, through the small program in go-client/. Its types are those of the mainnet preset.
import { execFileSync, spawn } from "node:child_process";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { G2_POINT_AT_INFINITY, sharedKzg, toHex } from "@cresset/crypto";
import { BlobPool } from "@cresset/execution";
import { BitArray, blindedTypes } from "@cresset/spec";
import { beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { hasGo } from "../../../test-support/shared-data.ts";
import {
  attachValidators,
  FEE_RECIPIENT,
  giveBlsCredentials,
  KEYS,
  operationsOf,
  sign,
  startLocalNode,
} from "./local-network.ts";
import { startBuilder } from "./test-builder.ts";

const PROGRAM = join(tmpdir(), "cresset-go-client");
const SLOT = 65;

const LEFT_OUT = {
  both: [
    // Only a distributed validator's middleware answers it.
    "BeaconCommitteeSelections",
    // The contract has removed their routes.
    ...["BlindedProposal", "SubmitAttesterSlashing", "SubmitBeaconBlock", "SubmitBlindedBeaconBlock", "BlobSidecars"],
    // They have no route of their own.
    ...["EpochFromStateID", "GenesisDomain", "SlotFromStateID"],
  ],
  fulu: [
    ...["EPBSProposal", "ExecutionPayloadEnvelope", "SignedExecutionPayloadEnvelope", "SubmitExecutionPayloadEnvelope"],
    ...["PTCDuties", "PayloadAttestationData", "PayloadAttestationPool", "SubmitPayloadAttestationMessages"],
    ...["SubmitExecutionPayloadBid", "SubmitProposerPreferences"],
  ],
  gloas: ["Proposal", "SubmitBlindedProposal"],
};

async function startClient(url, encoding) {
  const child = spawn(PROGRAM, [url, encoding], { stdio: ["pipe", "pipe", "inherit"] });
  onTestFinished(() => void child.kill("SIGKILL"));
  const [waiting, called, topics] = [new Map(), new Set(), new Set()];
  createInterface(child.stdout).on("line", (line) => {
    const { id, topic, ...answer } = JSON.parse(line);
    if (topic === undefined) waiting.get(id)(answer);
    else topics.add(topic);
  });
  const answerTo = (id) => new Promise((resolve) => waiting.set(id, resolve));
  const { data: methods } = await answerTo(0);
  async function call(method, argument = {}) {
    const id = waiting.size;
    const answer = answerTo(id);
    child.stdin.write(`${JSON.stringify({ id, method, argument })}\n`);
    const { data, error } = await answer;
    called.add(method);
    if (error !== undefined) throw new Error(`${method}: ${error}`);
    return data;
  }
  return { call, topics, uncalled: () => methods.filter((method) => !called.has(method)) };
}

/** Our validators' calls, with all that they have signed going through the library. */
function submittingThrough({ call }, { api, spec }, fork) {
  const types = spec.types[fork];
  const key = fork === "fulu" ? "Fulu" : "Gloas";
  const versioned = (name, message) => ({ Version: fork, [key]: types[name].toJson(message) });
  const plain = (name, messages) => messages.map((message) => types[name].toJson(message));
  const imported = () => ({ status: 200 });
  const asAttestation = ({ committeeIndex, attesterIndex, ...vote }) => {
    const committeeBits = BitArray.fromSingleBit(64, Number(committeeIndex));
    const whole = { ...vote, committeeBits, aggregationBits: BitArray.fromSingleBit(1, 0) };
    return { ...versioned("Attestation", whole), ValidatorIndex: String(attesterIndex) };
  };
  return {
    ...api,
    publishBlockV2({ body: { signedBlock, kzgProofs, blobs } }) {
      const block = types.SignedBeaconBlock.toJson(signedBlock);
      const contents = { signed_block: block, kzg_proofs: kzgProofs.map(toHex), blobs: blobs.map(toHex) };
      return call("SubmitProposal", { Proposal: { Version: fork, [key]: fork === "fulu" ? contents : block } }).then(
        imported,
      );
    },
    publishExecutionPayloadEnvelope: ({ body: { signedEnvelope, blobData } }) =>
      call("SubmitExecutionPayloadEnvelope", {
        SignedExecutionPayloadEnvelope: versioned("SignedExecutionPayloadEnvelope", signedEnvelope),
        KZGProofs: blobData.kzgProofs.map(toHex),
        Blobs: blobData.blobs.map(toHex),
      }).then(imported),
    submitPoolAttestationsV2: ({ body }) => call("SubmitAttestations", body.map(asAttestation)),
    publishAggregateAndProofsV2: ({ body }) =>
      call("SubmitAggregateAttestations", {
        SignedAggregateAndProofs: body.map((each) => versioned("SignedAggregateAndProof", each)),
      }),
    submitPoolSyncCommitteeSignatures: ({ body }) =>
      call("SubmitSyncCommitteeMessages", plain("SyncCommitteeMessage", body)),
    publishContributionAndProofs: ({ body }) =>
      call("SubmitSyncCommitteeContributions", plain("SignedContributionAndProof", body)),
    submitPayloadAttestationMessages: ({ body }) =>
      call("SubmitPayloadAttestationMessages", {
        Messages: body.map((each) => versioned("PayloadAttestationMessage", each)),
      }),
  };
}

async function readAll({ call }, { chain, spec }, fork) {
  const { root } = chain.head;
  const [state, block, slot] = [{ State: "head" }, { Block: "head" }, { Slot: String(SLOT) }];
  const duties = { Epoch: "2", Indices: KEYS.map((_, index) => String(index)) };
  const vote = await call("AttestationData", slot);
  const { AttestationData } = spec.types.phase0;
  const voteRoot = toHex(AttestationData.hashTreeRoot(AttestationData.fromJson(vote)));
  const listOf = (length) => expect.toSatisfy((list) => Array.isArray(list) && list.length === length);
  const some = expect.toSatisfy((list) => Array.isArray(list) && list.length > 0);
  const key = fork === "fulu" ? "Fulu" : "Gloas";
  const reads = [
    ["AggregateAttestation", { ...slot, AttestationDataRoot: voteRoot }, { [key]: { data: vote } }],
    ["AttestationPool", slot, listOf(1)],
    ["AttestationRewards", { Epoch: "0" }, { total_rewards: listOf(64) }],
    ["AttesterDuties", duties, listOf(64)],
    ["BeaconBlockHeader", block, { root }],
    ["BeaconBlockRoot", block, root],
    ["BeaconCommittees", state, listOf(32)],
    ["BeaconState", state, { [key]: { slot: String(SLOT) } }],
    ["BeaconStateRandao", state, toHex(chain.head.state.randaoMixes.get(2))],
    ["BeaconStateRoot", state, chain.head.node.stateRoot],
    ["Blobs", block, listOf(1)],
    ["BlockRewards", block, { proposer_index: String(chain.head.node.proposerIndex) }],
    ["DepositContract", {}, { chain_id: String(spec.config.DEPOSIT_CHAIN_ID) }],
    ["Finality", state, { finalized: { epoch: "0" } }],
    ["Fork", state, { current_version: toHex(spec.forks[fork].version) }],
    ["ForkChoice", {}, { fork_choice_nodes: listOf(chain.forkChoice.blocks.length) }],
    ["ForkSchedule", {}, some],
    ["Genesis", {}, { genesis_validators_root: toHex(chain.genesisValidatorsRoot) }],
    ["NodePeers", {}, listOf(2)],
    ["NodeSyncing", {}, { head_slot: String(SLOT) }],
    ["NodeVersion", {}, "Cresset/test"],
    ["PendingConsolidations", state, []],
    ["PendingDeposits", state, []],
    ["PendingPartialWithdrawals", state, []],
    ["ProposerDuties", { Epoch: "2" }, listOf(32)],
    ["ProposerDutiesV2", { Epoch: "3" }, listOf(32)],
    ["SignedBeaconBlock", block, { [key]: { message: { slot: String(SLOT) } } }],
    ["Spec", {}, { SLOTS_PER_EPOCH: 32 }],
    ["SyncCommittee", state, { validators: listOf(512) }],
    ["SyncCommitteeContribution", { ...slot, BeaconBlockRoot: root }, { beacon_block_root: root }],
    ["SyncCommitteeDuties", duties, some],
    ["SyncCommitteeRewards", block, some],
    ["ValidatorBalances", { ...state, Indices: ["3"] }, { 3: String(chain.head.state.balances.get(3)) }],
    ["ValidatorLiveness", duties, listOf(64)],
    ["Validators", { ...state, Indices: ["3"] }, { 3: { status: "active_ongoing" } }],
    ["VoluntaryExitPool", {}, listOf(1)],
  ];
  const ofGloas = [
    ["ExecutionPayloadEnvelope", { ...slot, BeaconBlockRoot: root }, { Gloas: { beacon_block_root: root } }],
    ["SignedExecutionPayloadEnvelope", block, { Gloas: { message: { beacon_block_root: root } } }],
    ["PTCDuties", duties, some],
    ["PayloadAttestationData", slot, { Gloas: { payload_present: true } }],
    ["PayloadAttestationPool", slot, listOf(1)],
  ];
  for (const [method, argument, expected] of [...reads, ...(fork === "gloas" ? ofGloas : [])]) {
    const data = await call(method, argument).catch((error) => error.message);
    expect.soft({ [method]: data }).toMatchObject({ [method]: expected });
  }
}

describe.skipIf(!hasGo("go-eth2-client"))("go-eth2-client", () => {
  const folder = fileURLToPath(new URL("go-client", import.meta.url));
  beforeAll(() => void execFileSync("go", ["build", "-buildvcs=false", "-o", PROGRAM, "."], { cwd: folder }), 600_000);

  it.each([
    ["fulu", "ssz"],
    ["fulu", "json"],
    ["gloas", "ssz"],
    ["gloas", "json"],
  ])("reads and submits through every call under %s, preferring %s", async (fork, encoding) => {
    const builder = await startBuilder();
    builder.answers.registerValidator = () => [200];
    const extras = {
      preset: "mainnet",
      builder: builder.url,
      fastConfirmation: true,
      prepare: (state) => giveBlsCredentials(state, 4),
    };
    const node = await startLocalNode(
      fork,
      {},
      { SHARD_COMMITTEE_PERIOD: "0" },
      new BlobPool(sharedKzg(), 1, "go"),
      extras,
    );
    const { spec, chain } = node;
    const types = spec.types[fork];
    await chain.custody.adopt(0n, "supernode");
    node.goTo(SLOT - 2);
    const client = await startClient(node.url, encoding);
    const { call } = client;
    // The library cannot read payload_attributes: it demands fields that the contract does not have.
    const topics = [
      ...["head", "head_v2", "block", "block_gossip", "attestation", "single_attestation", "contribution_and_proof"],
      ...["data_column_sidecar", "fast_confirmation", "light_client_optimistic_update"],
      ...["voluntary_exit", "proposer_slashing", "bls_to_execution_change"],
      ...(fork === "gloas" ? ["execution_payload", "execution_payload_gossip", "execution_payload_available"] : []),
      ...(fork === "gloas" ? ["payload_attestation_message", "proposer_preferences"] : []),
    ];
    await call("Events", topics);
    await vi.waitUntil(() => node.pools.events.isHeard("contribution"), { timeout: 60_000 });

    const { outcomes, runSlot, stop } = await attachValidators(node, submittingThrough(client, node, fork));
    for (const slot of [SLOT - 1, SLOT]) await runSlot(slot);
    await stop();
    expect(outcomes.flatMap(({ failures }) => failures)).toEqual([]);

    const make = operationsOf(node);
    const { data: duties, dependentRoot } = await node.api.getProposerDutiesV2({ epoch: 2 });
    const proposer = duties[(SLOT + 1) % 32].validatorIndex;
    const address = toHex(FEE_RECIPIENT);
    const infinity = toHex(G2_POINT_AT_INFINITY);
    await call("SubmitVoluntaryExit", types.SignedVoluntaryExit.toJson(make.exit(1)));
    await call("SubmitProposalSlashing", types.ProposerSlashing.toJson(make.proposerSlashing((proposer + 9) % 64)));
    await call("SubmitBLSToExecutionChanges", [types.SignedBLSToExecutionChange.toJson(make.credentialChange(4))]);
    await call("SubmitProposalPreparations", [{ validator_index: "1", fee_recipient: address }]);
    const subscription = {
      validator_index: "1",
      slot: "70",
      committee_index: "0",
      committees_at_slot: "1",
      is_aggregator: true,
    };
    await call("SubmitBeaconCommitteeSubscriptions", [subscription]);
    await call("SubmitSyncCommitteeSubscriptions", [
      { validator_index: "1", sync_committee_indices: ["0"], until_epoch: "256" },
    ]);
    const registration = {
      fee_recipient: address,
      gas_limit: "60000000",
      timestamp: "1",
      pubkey: toHex(KEYS[1].publicKey),
    };
    await call("SubmitValidatorRegistrations", [{ version: "v1", v1: { message: registration, signature: infinity } }]);
    await readAll(client, node, fork);

    const proposal = { Slot: String(SLOT + 1), RandaoReveal: infinity, SkipRandaoVerification: true };
    if (fork === "fulu") {
      expect(await call("Proposal", proposal)).toMatchObject({ Fulu: { block: { proposer_index: String(proposer) } } });
      const { data } = await node.api.getBlindedBlock({ blockId: SLOT });
      const FuluBlinded = blindedTypes(spec, fork).SignedBlindedBeaconBlock.toJson(data);
      await call("SubmitBlindedProposal", { Proposal: { Version: fork, Fulu: FuluBlinded } });
    } else {
      const message = {
        dependentRoot,
        proposalSlot: BigInt(SLOT + 1),
        validatorIndex: BigInt(proposer),
        feeRecipient: FEE_RECIPIENT,
        targetGasLimit: 60_000_000n,
      };
      const signature = sign(
        node,
        proposer,
        "PROPOSER_PREFERENCES",
        SLOT + 1,
        types.ProposerPreferences.hashTreeRoot(message),
      );
      await call("SubmitProposerPreferences", {
        Preferences: [types.SignedProposerPreferences.toJson({ message, signature })],
      });
      const auth = { message: { data: "0x01", slot: proposal.Slot }, signature: infinity };
      const terms = { min_bid: "0", builder_boost_factor: "100" };
      const entry = { ...terms, url: builder.url.origin, auth, builder_pubkeys: [], max_execution_payment: "0" };
      for (const IncludePayload of [true, false]) {
        const made = await call("EPBSProposal", {
          ...proposal,
          IncludePayload,
          BuilderConfig: { ...terms, builders: [entry] },
        });
        expect(made).toMatchObject({ ExecutionPayloadIncluded: IncludePayload });
      }
      // No builder can be active before there is finality, so the bid is read, judged and refused.
      const bid = { message: { ...chain.head.state.latestExecutionPayloadBid, slot: 7n }, signature };
      const SignedExecutionPayloadBid = { Version: fork, Gloas: types.SignedExecutionPayloadBid.toJson(bid) };
      await expect(call("SubmitExecutionPayloadBid", { SignedExecutionPayloadBid })).rejects.toThrow(/refused: bid_/);
    }
    await vi.waitFor(() => expect([...client.topics].sort()).toEqual(topics.toSorted()), { timeout: 30_000 });
    expect(client.uncalled().sort()).toEqual([...LEFT_OUT.both, ...LEFT_OUT[fork]].sort());
  });
});
