import { UINT64_MAX } from "./uint64.ts";

export const GENESIS_SLOT = 0;
export const GENESIS_EPOCH = 0;
/** 2^64-1 as `narrow` gives it. In an SSZ value it is `UINT64_MAX`. */
export const FAR_FUTURE_EPOCH = Number.POSITIVE_INFINITY;
export const BASE_REWARDS_PER_EPOCH = 4;
export const DEPOSIT_CONTRACT_TREE_DEPTH = 32;
export const JUSTIFICATION_BITS_LENGTH = 4;
export const BASIS_POINTS = 10_000;
export const GWEI_PER_ETHER = 1_000_000_000n;
export const BYTES_PER_FIELD_ELEMENT = 32;
export const VERSIONED_HASH_VERSION_KZG = 0x01;

export const BLS_WITHDRAWAL_PREFIX = 0x00;
export const ETH1_ADDRESS_WITHDRAWAL_PREFIX = 0x01;
export const COMPOUNDING_WITHDRAWAL_PREFIX = 0x02;
export const BUILDER_WITHDRAWAL_PREFIX = 0xb0;

export const TIMELY_SOURCE_FLAG_INDEX = 0;
export const TIMELY_TARGET_FLAG_INDEX = 1;
export const TIMELY_HEAD_FLAG_INDEX = 2;
export const PARTICIPATION_FLAG_WEIGHTS: readonly number[] = [14, 26, 14];
export const SYNC_REWARD_WEIGHT = 2;
export const PROPOSER_WEIGHT = 8;
export const WEIGHT_DENOMINATOR = 64;

export const TARGET_AGGREGATORS_PER_COMMITTEE = 16;
export const TARGET_AGGREGATORS_PER_SYNC_SUBCOMMITTEE = 16;
export const SYNC_COMMITTEE_SUBNET_COUNT = 4;

export const UNSET_DEPOSIT_REQUESTS_START_INDEX = UINT64_MAX;
export const FULL_EXIT_REQUEST_AMOUNT = 0n;

export const BUILDER_INDEX_FLAG = 2n ** 40n;
export const BUILDER_INDEX_SELF_BUILD = UINT64_MAX;
export const BUILDER_PAYMENT_THRESHOLD_NUMERATOR = 6n;
export const BUILDER_PAYMENT_THRESHOLD_DENOMINATOR = 10n;
export const PAYLOAD_BUILDER_VERSION = 0;

/** Shared, and never to be changed. */
export const ZERO_ROOT: Uint8Array = new Uint8Array(32);

export const MIN_SYNC_COMMITTEE_PARTICIPANTS = 1;
export const MAX_REQUEST_LIGHT_CLIENT_UPDATES = 128;

/** What a proposer aims for where neither its operator nor `GAS_LIMIT_SCHEDULE` says. */
export const DEFAULT_GAS_LIMIT = 60_000_000n;
