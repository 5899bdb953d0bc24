import { fromHex, toHex } from "@cresset/crypto";
import { isPresetName, PRESET_NAMES, type PresetName } from "../preset.ts";
import { narrow, UINT64_MAX } from "../uint64.ts";

/** A configuration value before it has a type. Numbers stay text, since YAML would round them or misread hex. */
export type ConfigText = string | readonly Readonly<Record<string, string>>[];

/** Reads one kind of value and gives it with its canonical spelling. It throws an error that says what it expected. */
export type Reader<T> = (text: ConfigText) => { value: T; text: ConfigText };

function scalar(text: ConfigText): string {
  if (typeof text !== "string") throw new RangeError("expected a single value, not a list");
  return text;
}

function wholeNumber<T>(least: bigint, most: bigint, convert: (value: bigint) => T): Reader<T> {
  return (text) => {
    const digits = scalar(text);
    const value = /^\d{1,78}$/.test(digits) ? BigInt(digits) : -1n;
    if (value < least || value > most) throw new RangeError(`expected a whole number from ${least} to ${most}`);
    return { value: convert(value), text: value.toString() };
  };
}

function bytes(length: number): Reader<Uint8Array> {
  return (text) => {
    // Without the prefix, 10000000 could be hex or a number that another tool made of it.
    if (!new RegExp(`^0x[0-9a-f]{${length * 2}}$`, "i").test(scalar(text))) {
      throw new RangeError(`expected 0x and ${length * 2} hexadecimal digits`);
    }
    const value = fromHex(scalar(text));
    return { value, text: toHex(value) };
  };
}

const MAX_SAFE = BigInt(Number.MAX_SAFE_INTEGER);
const count = wholeNumber(0n, MAX_SAFE, Number);
const positive = wholeNumber(1n, MAX_SAFE, Number);
const basisPoints = wholeNumber(0n, 10_000n, Number);
const epoch = wholeNumber(0n, UINT64_MAX, narrow);
const uint64 = wholeNumber(0n, UINT64_MAX, (value) => value);
const divisor = wholeNumber(1n, UINT64_MAX, (value) => value);
const version = bytes(4);
const name: Reader<string> = (text) => ({ value: scalar(text), text });

const presetName: Reader<PresetName> = (text) => {
  const value = scalar(text).toLowerCase();
  if (!isPresetName(value)) throw new RangeError(`expected one of ${PRESET_NAMES.join(", ")}`);
  return { value, text: value };
};

export interface ScheduleEntry<T> {
  readonly epoch: number;
  readonly value: T;
}

function schedule<T>(key: string, read: Reader<T>): Reader<readonly ScheduleEntry<T>[]> {
  return (text) => {
    if (text === "") return { value: [], text: [] };
    if (typeof text === "string" || text.some((entry) => entry.EPOCH === undefined || entry[key] === undefined)) {
      throw new RangeError(`expected a list whose entries each have EPOCH and ${key}`);
    }
    const entries = text.map((entry) => ({ start: epoch(entry.EPOCH), setting: read(entry[key]) }));
    entries.sort((left, right) => Math.sign(left.start.value - right.start.value) || 0);
    return {
      value: entries.map(({ start, setting }) => ({ epoch: start.value, value: setting.value })),
      text: entries.map(({ start, setting }) => ({ EPOCH: scalar(start.text), [key]: scalar(setting.text) })),
    };
  };
}

export const CONFIG_SCHEMA = {
  PRESET_BASE: presetName,
  CONFIG_NAME: name,
  TERMINAL_TOTAL_DIFFICULTY: wholeNumber(0n, 2n ** 256n - 1n, (value) => value),
  TERMINAL_BLOCK_HASH: bytes(32),
  TERMINAL_BLOCK_HASH_ACTIVATION_EPOCH: epoch,
  MIN_GENESIS_ACTIVE_VALIDATOR_COUNT: uint64,
  MIN_GENESIS_TIME: uint64,
  GENESIS_FORK_VERSION: version,
  GENESIS_DELAY: uint64,
  ALTAIR_FORK_VERSION: version,
  ALTAIR_FORK_EPOCH: epoch,
  BELLATRIX_FORK_VERSION: version,
  BELLATRIX_FORK_EPOCH: epoch,
  CAPELLA_FORK_VERSION: version,
  CAPELLA_FORK_EPOCH: epoch,
  DENEB_FORK_VERSION: version,
  DENEB_FORK_EPOCH: epoch,
  ELECTRA_FORK_VERSION: version,
  ELECTRA_FORK_EPOCH: epoch,
  FULU_FORK_VERSION: version,
  FULU_FORK_EPOCH: epoch,
  GLOAS_FORK_VERSION: version,
  GLOAS_FORK_EPOCH: epoch,
  SLOT_DURATION_MS: positive,
  SECONDS_PER_ETH1_BLOCK: count,
  MIN_VALIDATOR_WITHDRAWABILITY_DELAY: count,
  MIN_BUILDER_WITHDRAWABILITY_DELAY: count,
  SHARD_COMMITTEE_PERIOD: count,
  ETH1_FOLLOW_DISTANCE: count,
  PROPOSER_REORG_CUTOFF_BPS: basisPoints,
  ATTESTATION_DUE_BPS: basisPoints,
  AGGREGATE_DUE_BPS: basisPoints,
  SYNC_MESSAGE_DUE_BPS: basisPoints,
  CONTRIBUTION_DUE_BPS: basisPoints,
  ATTESTATION_DUE_BPS_GLOAS: basisPoints,
  AGGREGATE_DUE_BPS_GLOAS: basisPoints,
  SYNC_MESSAGE_DUE_BPS_GLOAS: basisPoints,
  CONTRIBUTION_DUE_BPS_GLOAS: basisPoints,
  PAYLOAD_DUE_BPS: basisPoints,
  PAYLOAD_ATTESTATION_DUE_BPS: basisPoints,
  INACTIVITY_SCORE_BIAS: positive,
  INACTIVITY_SCORE_RECOVERY_RATE: count,
  EJECTION_BALANCE: count,
  MIN_PER_EPOCH_CHURN_LIMIT: positive,
  CHURN_LIMIT_QUOTIENT: divisor,
  MAX_PER_EPOCH_ACTIVATION_CHURN_LIMIT: count,
  MIN_PER_EPOCH_CHURN_LIMIT_ELECTRA: uint64,
  MAX_PER_EPOCH_ACTIVATION_EXIT_CHURN_LIMIT: uint64,
  CHURN_LIMIT_QUOTIENT_GLOAS: divisor,
  CONSOLIDATION_CHURN_LIMIT_QUOTIENT: divisor,
  MAX_PER_EPOCH_ACTIVATION_CHURN_LIMIT_GLOAS: uint64,
  PROPOSER_SCORE_BOOST: count,
  REORG_HEAD_WEIGHT_THRESHOLD: count,
  REORG_PARENT_WEIGHT_THRESHOLD: count,
  REORG_MAX_EPOCHS_SINCE_FINALIZATION: count,
  CONFIRMATION_BYZANTINE_THRESHOLD: count,
  DEPOSIT_CHAIN_ID: uint64,
  DEPOSIT_NETWORK_ID: uint64,
  DEPOSIT_CONTRACT_ADDRESS: bytes(20),
  MAX_PAYLOAD_SIZE: positive,
  MAX_REQUEST_BLOCKS: positive,
  MAX_REQUEST_BLOCKS_DENEB: positive,
  MAX_REQUEST_PAYLOADS: positive,
  EPOCHS_PER_SUBNET_SUBSCRIPTION: positive,
  ATTESTATION_PROPAGATION_SLOT_RANGE: count,
  MAXIMUM_GOSSIP_CLOCK_DISPARITY: count,
  MESSAGE_DOMAIN_INVALID_SNAPPY: version,
  MESSAGE_DOMAIN_VALID_SNAPPY: version,
  SUBNETS_PER_NODE: count,
  ATTESTATION_SUBNET_COUNT: positive,
  ATTESTATION_SUBNET_EXTRA_BITS: count,
  MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS: count,
  BLOB_SIDECAR_SUBNET_COUNT: positive,
  BLOB_SIDECAR_SUBNET_COUNT_ELECTRA: positive,
  MAX_BLOBS_PER_BLOCK: count,
  MAX_BLOBS_PER_BLOCK_ELECTRA: count,
  NUMBER_OF_CUSTODY_GROUPS: positive,
  DATA_COLUMN_SIDECAR_SUBNET_COUNT: positive,
  SAMPLES_PER_SLOT: count,
  CUSTODY_REQUIREMENT: count,
  VALIDATOR_CUSTODY_REQUIREMENT: count,
  BALANCE_PER_ADDITIONAL_CUSTODY_GROUP: divisor,
  MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS: count,
  BLOB_SCHEDULE: schedule("MAX_BLOBS_PER_BLOCK", count),
  GAS_LIMIT_SCHEDULE: schedule("GAS_LIMIT", uint64),
} as const;

/** A fork epoch of 2^64-1 is `Infinity` here; `Spec.configText` has every value exactly. */
export type Config = {
  readonly [Key in keyof typeof CONFIG_SCHEMA]: ReturnType<(typeof CONFIG_SCHEMA)[Key]>["value"];
};
