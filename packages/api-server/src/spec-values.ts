// What /eth/v1/config/spec lists: the specification's constants, the preset and the network's configuration.
import { toHex } from "@cresset/crypto";
import * as specPackage from "@cresset/spec";
import { DOMAIN_TYPES, type Spec, widen } from "@cresset/spec";

const NUMBERS = [
  "GENESIS_SLOT",
  "GENESIS_EPOCH",
  "FAR_FUTURE_EPOCH",
  "BASE_REWARDS_PER_EPOCH",
  "DEPOSIT_CONTRACT_TREE_DEPTH",
  "JUSTIFICATION_BITS_LENGTH",
  "BASIS_POINTS",
  "BYTES_PER_FIELD_ELEMENT",
  "TIMELY_SOURCE_FLAG_INDEX",
  "TIMELY_TARGET_FLAG_INDEX",
  "TIMELY_HEAD_FLAG_INDEX",
  "SYNC_REWARD_WEIGHT",
  "PROPOSER_WEIGHT",
  "WEIGHT_DENOMINATOR",
  "TARGET_AGGREGATORS_PER_COMMITTEE",
  "TARGET_AGGREGATORS_PER_SYNC_SUBCOMMITTEE",
  "SYNC_COMMITTEE_SUBNET_COUNT",
  "UNSET_DEPOSIT_REQUESTS_START_INDEX",
  "FULL_EXIT_REQUEST_AMOUNT",
  "BUILDER_INDEX_FLAG",
  "BUILDER_INDEX_SELF_BUILD",
  "BUILDER_PAYMENT_THRESHOLD_NUMERATOR",
  "BUILDER_PAYMENT_THRESHOLD_DENOMINATOR",
  "PAYLOAD_BUILDER_VERSION",
] as const;

const SINGLE_BYTES = [
  "BLS_WITHDRAWAL_PREFIX",
  "ETH1_ADDRESS_WITHDRAWAL_PREFIX",
  "COMPOUNDING_WITHDRAWAL_PREFIX",
  "BUILDER_WITHDRAWAL_PREFIX",
  "VERSIONED_HASH_VERSION_KZG",
] as const;

/** In the order of their type bytes. */
const REQUESTS = ["DEPOSIT", "WITHDRAWAL", "CONSOLIDATION", "BUILDER_DEPOSIT", "BUILDER_EXIT"];
/** In the order of their flag indices. */
const FLAGS = ["SOURCE", "TARGET", "HEAD"];

function decimal(value: number | bigint): string {
  return String(typeof value === "number" ? widen(value) : value);
}

export function specValues({ preset, configText }: Spec): Record<string, unknown> {
  const rules = { ...specPackage };
  const entries = [
    ...NUMBERS.map((name) => [name, decimal(rules[name])]),
    ...SINGLE_BYTES.map((name) => [name, toHex(Uint8Array.of(rules[name]))]),
    ...REQUESTS.map((name, type) => [`${name}_REQUEST_TYPE`, toHex(Uint8Array.of(type))]),
    ...FLAGS.map((name, index) => [`TIMELY_${name}_WEIGHT`, decimal(rules.PARTICIPATION_FLAG_WEIGHTS[index])]),
    ...Object.entries(DOMAIN_TYPES).map(([name, type]) => [`DOMAIN_${name}`, toHex(type)]),
    ...Object.entries(preset).map(([name, value]) => [name, decimal(value)]),
  ];
  return { ...Object.fromEntries(entries), ...configText };
}
