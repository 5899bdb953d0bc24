import { fromHex, toHex } from "@cresset/crypto";
import { isForkFrom, type Spec, traitsOf, type Value } from "@cresset/spec";
import type {
  BlobsBundle,
  BuiltPayload,
  ClientVersion,
  ExecutionFork,
  ForkchoiceResult,
  Payload,
  PayloadBody,
  PayloadStatus,
} from "../engine.ts";
import { decodeRequests } from "../requests.ts";
import type { JsonValue } from "./json-values.ts";

const STATUSES = new Map<string, PayloadStatus["status"]>([
  ["VALID", "VALID"],
  ["INVALID", "INVALID"],
  ["INVALID_BLOCK_HASH", "INVALID"],
  ["SYNCING", "SYNCING"],
  ["ACCEPTED", "ACCEPTED"],
]);

export type FirstBlock = Omit<
  Value<"ExecutionPayload", "bellatrix">,
  "parentHash" | "logsBloom" | "gasUsed" | "transactions"
>;

/** Makes an engine's words fit for a log. */
type Quote = (text: string) => string;

export function readPayloadStatus(json: JsonValue, quote: Quote): PayloadStatus {
  const validationError = json.field("validationError").orNothing()?.text();
  return {
    status: STATUSES.get(json.field("status").text()) ?? json.field("status").fail("a payload status"),
    latestValidHash: json.field("latestValidHash").orNothing()?.bytes(32),
    validationError: validationError && quote(validationError),
  };
}

export function readForkchoiceResult(json: JsonValue, quote: Quote): ForkchoiceResult {
  const id = json.field("payloadId").orNothing()?.bytes(8);
  return { ...readPayloadStatus(json.field("payloadStatus"), quote), payloadId: id && toHex(id) };
}

/** A multiplexer answers for each client behind it. */
const MAX_CLIENTS = 16;
const MAX_NAME_CHARACTERS = 64;

export function readClientVersions(json: JsonValue, quote: Quote): ClientVersion[] {
  return json.list(MAX_CLIENTS).map((client) => {
    const words = (name: string): string => quote(client.field(name).text()).slice(0, MAX_NAME_CHARACTERS);
    // Clients differ on the prefix and the length, and one built outside a repository has no commit.
    const digits = /^(?:0x)?([0-9a-f]{8})/i.exec(words("commit"))?.[1] ?? "00000000";
    return { code: words("code").slice(0, 2), name: words("name"), version: words("version"), commit: fromHex(digits) };
  });
}

/** The fields that a beacon state keeps of an execution chain's first block, which has no transactions. */
export function readFirstBlock({ preset }: Spec, json: JsonValue): FirstBlock {
  return {
    feeRecipient: json.field("miner").bytes(20),
    stateRoot: json.field("stateRoot").bytes(32),
    receiptsRoot: json.field("receiptsRoot").bytes(32),
    prevRandao: json.field("mixHash").bytes(32),
    blockNumber: json.field("number").quantity(),
    gasLimit: json.field("gasLimit").quantity(),
    timestamp: json.field("timestamp").quantity(),
    extraData: json.field("extraData").data().subarray(0, preset.MAX_EXTRA_DATA_BYTES),
    baseFeePerGas: json.field("baseFeePerGas").quantity(256),
    blockHash: json.field("hash").bytes(32),
  };
}

export function readPowBlock(json: JsonValue): Value<"PowBlock"> | undefined {
  // Engines that have dropped proof of work no longer report a total difficulty.
  if (json.isAbsent || json.field("totalDifficulty").isAbsent) return undefined;
  return {
    blockHash: json.field("hash").bytes(32),
    parentHash: json.field("parentHash").bytes(32),
    totalDifficulty: json.field("totalDifficulty").quantity(256),
  };
}

function readWithdrawal(json: JsonValue): Value<"Withdrawal"> {
  return {
    index: json.field("index").quantity(),
    validatorIndex: json.field("validatorIndex").quantity(),
    address: json.field("address").bytes(20),
    amount: json.field("amount").quantity(),
  };
}

export function readPayloadBodies({ preset }: Spec, json: JsonValue, count: number): (PayloadBody | undefined)[] {
  const bodies = json.list();
  if (bodies.length !== count) json.fail(`a list of ${count}`);
  return bodies.map((body) => {
    if (body.isAbsent) return undefined;
    const withdrawals = body.field("withdrawals").orNothing()?.list(preset.MAX_WITHDRAWALS_PER_PAYLOAD) ?? [];
    const transactions = body.field("transactions").list(preset.MAX_TRANSACTIONS_PER_PAYLOAD);
    return { transactions: transactions.map((each) => each.data()), withdrawals: withdrawals.map(readWithdrawal) };
  });
}

function readPayload({ preset }: Spec, fork: ExecutionFork, json: JsonValue): Payload {
  const bellatrix = {
    parentHash: json.field("parentHash").bytes(32),
    feeRecipient: json.field("feeRecipient").bytes(20),
    stateRoot: json.field("stateRoot").bytes(32),
    receiptsRoot: json.field("receiptsRoot").bytes(32),
    logsBloom: json.field("logsBloom").bytes(preset.BYTES_PER_LOGS_BLOOM),
    prevRandao: json.field("prevRandao").bytes(32),
    blockNumber: json.field("blockNumber").quantity(),
    gasLimit: json.field("gasLimit").quantity(),
    gasUsed: json.field("gasUsed").quantity(),
    timestamp: json.field("timestamp").quantity(),
    extraData: json.field("extraData").data(preset.MAX_EXTRA_DATA_BYTES),
    baseFeePerGas: json.field("baseFeePerGas").quantity(256),
    blockHash: json.field("blockHash").bytes(32),
    transactions: json
      .field("transactions")
      .list(preset.MAX_TRANSACTIONS_PER_PAYLOAD)
      .map((transaction) => transaction.data()),
  };
  if (!isForkFrom(fork, "capella")) return bellatrix;
  const withdrawals = json.field("withdrawals").list(preset.MAX_WITHDRAWALS_PER_PAYLOAD).map(readWithdrawal);
  const capella = { ...bellatrix, withdrawals };
  if (!isForkFrom(fork, "deneb")) return capella;
  const deneb = {
    ...capella,
    blobGasUsed: json.field("blobGasUsed").quantity(),
    excessBlobGas: json.field("excessBlobGas").quantity(),
  };
  if (!isForkFrom(fork, "gloas")) return deneb;
  return {
    ...deneb,
    blockAccessList: json.field("blockAccessList").data(),
    slotNumber: json.field("slotNumber").quantity(),
  };
}

function readBlobsBundle({ preset, types }: Spec, fork: ExecutionFork, json: JsonValue): BlobsBundle {
  const listOf = (name: string, count: number, bytes: number): Uint8Array[] => {
    const items = json.field(name).list();
    if (items.length !== count) json.field(name).fail(`a list of ${count}`);
    return items.map((item) => item.bytes(bytes));
  };
  const count = json.field("commitments").list(preset.MAX_BLOB_COMMITMENTS_PER_BLOCK).length;
  return {
    commitments: listOf("commitments", count, 48),
    proofs: listOf("proofs", count * traitsOf(fork).proofsPerBlob(preset), 48),
    blobs: listOf("blobs", count, types.deneb.Blob.lengthBytes),
  };
}

export function readBuiltPayload(spec: Spec, fork: ExecutionFork, json: JsonValue): BuiltPayload {
  const noBlobs = { commitments: [], proofs: [], blobs: [] };
  if (!isForkFrom(fork, "capella")) return { payload: readPayload(spec, fork, json), value: 0n, blobsBundle: noBlobs };
  const built = {
    payload: readPayload(spec, fork, json.field("executionPayload")),
    value: json.field("blockValue").quantity(256),
    blobsBundle: isForkFrom(fork, "deneb") ? readBlobsBundle(spec, fork, json.field("blobsBundle")) : noBlobs,
  };
  if (!isForkFrom(fork, "electra")) return built;
  const entries = json.field("executionRequests").list();
  const encoded = entries.map((entry) => entry.data());
  return { ...built, executionRequests: decodeRequests(spec, fork, encoded) };
}
