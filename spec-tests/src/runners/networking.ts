// The gossip cases, run through the validators that the node gives to gossip, and the custody cases.
import assert from "node:assert/strict";
import { columnsOfCustodyGroup, custodyGroups, type Verdict } from "@cresset/spec";
import { type Handler, type Runner, runnerOf, Skipped, type VectorCase } from "../vector-case.ts";
import { type FinalityEntry, GossipNode, type SetupBlock, type Validators } from "./networking-node.ts";
import { rulesFor } from "./networking-reasons.ts";

interface Message {
  readonly message: string;
  readonly expected: string;
  readonly reason?: string;
  readonly current_time_ms?: string;
  readonly subnet_id?: string;
}

interface GossipMeta {
  readonly topic: string;
  readonly blocks: readonly SetupBlock[];
  readonly finalized_checkpoint?: FinalityEntry;
  readonly messages: readonly Message[];
}

type Delivery = (topics: Validators, vector: VectorCase, file: string, subnet?: number) => Promise<Verdict<unknown>>;

const TOPICS = [
  "attester_slashing",
  "beacon_aggregate_and_proof",
  "beacon_attestation",
  "beacon_block",
  "blob_sidecar",
  "bls_to_execution_change",
  "data_column_sidecar",
  "execution_payload_bid",
  "execution_payload_envelope",
  "payload_attestation_message",
  "proposer_preferences",
  "proposer_slashing",
  "sync_committee_contribution_and_proof",
  "sync_committee_message",
  "voluntary_exit",
];
const PEER = "sender";

/** By the first part of a message's file name. A case may hold messages of other topics than its own. */
const DELIVERIES: Readonly<Record<string, Delivery>> = {
  aggregate: (topics, vector, file) =>
    topics.beacon_aggregate_and_proof(vector.message(file, "SignedAggregateAndProof"), PEER),
  attestation: (topics, vector, file, subnet) =>
    topics.beacon_attestation(vector.message(file, "Attestation"), PEER, subnet),
  attester_slashing: (topics, vector, file) => topics.attester_slashing(vector.message(file, "AttesterSlashing"), PEER),
  blob_sidecar: (topics, vector, file, subnet) =>
    topics.blob_sidecar(vector.message(file, "BlobSidecar"), PEER, subnet),
  block: (topics, vector, file) => topics.beacon_block(vector.message(file, "SignedBeaconBlock"), PEER),
  bls_to_execution_change: (topics, vector, file) =>
    topics.bls_to_execution_change(vector.message(file, "SignedBLSToExecutionChange"), PEER),
  contribution: (topics, vector, file) =>
    topics.sync_committee_contribution_and_proof(vector.message(file, "SignedContributionAndProof"), PEER),
  data_column_sidecar: (topics, vector, file, subnet) =>
    topics.data_column_sidecar(vector.message(file, "DataColumnSidecar"), PEER, subnet),
  execution_payload_bid: (topics, vector, file) =>
    topics.execution_payload_bid(vector.message(file, "SignedExecutionPayloadBid"), PEER),
  execution_payload_envelope: (topics, vector, file) =>
    topics.execution_payload(vector.message(file, "SignedExecutionPayloadEnvelope"), PEER),
  payload_attestation_message: (topics, vector, file) =>
    topics.payload_attestation_message(vector.message(file, "PayloadAttestationMessage"), PEER),
  proposer_preferences: (topics, vector, file) =>
    topics.proposer_preferences(vector.message(file, "SignedProposerPreferences"), PEER),
  proposer_slashing: (topics, vector, file) => topics.proposer_slashing(vector.message(file, "ProposerSlashing"), PEER),
  single_attestation: (topics, vector, file, subnet) =>
    topics.beacon_attestation(vector.message(file, "SingleAttestation"), PEER, subnet),
  sync_committee_message: (topics, vector, file, subnet) =>
    topics.sync_committee(vector.message(file, "SyncCommitteeMessage"), PEER, subnet),
  voluntary_exit: (topics, vector, file) => topics.voluntary_exit(vector.message(file, "SignedVoluntaryExit"), PEER),
};

function checkKeys(entry: object, known: readonly string[]): void {
  for (const key of Object.keys(entry)) assert(known.includes(key), `unknown key ${key}`);
}

function metaOf<Meta extends object>(vector: VectorCase, keys: readonly string[]): Meta {
  const meta = vector.yaml<Meta>("meta");
  checkKeys(meta, [...keys, "bls_setting"]);
  return meta;
}

/** A message that we hold for later is one that the specification ignores, and lets a client queue. */
function checkVerdict(verdict: Verdict<unknown>, { expected, reason }: Message, kind: string): void {
  const rule = verdict.kind === "wait" ? `wait_${verdict.until.kind}` : "rule" in verdict ? verdict.rule : "";
  const found = { accept: "valid", wait: "ignore", ignore: "ignore", reject: "reject" }[verdict.kind];
  const detail = "detail" in verdict ? verdict.detail : undefined;
  const problem = `${kind}: expected ${expected} (${reason}), but found ${found} (${rule}: ${detail})`;
  assert.equal(found, expected, problem);
  if (reason !== undefined) assert(rulesFor(kind, reason).includes(rule), problem);
}

const gossip: Handler = async (vector) => {
  const meta = metaOf<GossipMeta>(vector, ["topic", "blocks", "finalized_checkpoint", "messages"]);
  assert(meta.messages.length > 0, "the case has no message");
  for (const block of meta.blocks) checkKeys(block, ["block", "failed", "pending", "payload", "payload_status"]);
  checkKeys(meta.finalized_checkpoint ?? {}, ["epoch", "root", "block"]);
  const node = await GossipNode.open(vector, meta.blocks, meta.finalized_checkpoint);
  try {
    for (const message of meta.messages) {
      checkKeys(message, ["message", "expected", "reason", "current_time_ms", "subnet_id"]);
      const kind = message.message.replace(/_0x[0-9a-f]+$/, "");
      assert(Object.hasOwn(DELIVERIES, kind), `unknown kind of message ${kind}`);
      const subnet = message.subnet_id === undefined ? undefined : Number(message.subnet_id);
      if (message.current_time_ms !== undefined) await node.setTime(Number(message.current_time_ms));
      const verdict = await node.judge(async (topics) => {
        if (kind === "execution_payload_bid") {
          await node.activateBuildersFor(vector.message(message.message, "SignedExecutionPayloadBid").message);
        }
        return DELIVERIES[kind](topics, vector, message.message, subnet);
      });
      checkVerdict(verdict, message, kind);
    }
  } finally {
    await node.chain.close();
  }
  // A fault of ours must not pass for the refusal of an invalid message.
  assert.deepEqual(node.errors, []);
};

const groupsOfNode: Handler = (vector) => {
  type Meta = { node_id: string; custody_group_count: string; result: string[] };
  const meta = metaOf<Meta>(vector, ["node_id", "custody_group_count", "result"]);
  const groups = custodyGroups(vector.spec, BigInt(meta.node_id), Number(meta.custody_group_count));
  assert.deepEqual(groups, meta.result.map(Number));
};

const columnsOfGroup: Handler = (vector) => {
  const meta = metaOf<{ custody_group: string; result: string[] }>(vector, ["custody_group", "result"]);
  assert.deepEqual(columnsOfCustodyGroup(vector.spec, Number(meta.custody_group)), meta.result.map(Number));
};

const partialColumns: Handler = ({ path }) => {
  throw new Skipped(`networking/${path.handler}: partial columns are not supported`);
};

export const networking: Runner = runnerOf({
  ...Object.fromEntries(TOPICS.map((topic) => [`gossip_${topic}`, gossip])),
  gossip_partial_data_column_sidecar: partialColumns,
  get_custody_groups: groupsOfNode,
  compute_columns_for_custody_group: columnsOfGroup,
});
