export interface Fault {
  readonly name: string;
  /** Under `packages`. It must hold `from` exactly once. */
  readonly file: string;
  readonly from: string;
  readonly to: string;
  /** A part of the reference vectors' paths, a test file under `packages`, or words of the simulator's complaint. */
  readonly caughtBy:
    | { readonly vectors: string }
    | { readonly test: string }
    | { readonly simulator: string; readonly seeds: string };
}

const REWARDS = "state-transition/src/altair/rewards.ts";
const BLOCK_RULES = "chain/src/verification/block-rules.ts";
const SIDECAR_RULES = "chain/src/verification/sidecar-rules.ts";
const MARKS = "validator/src/protection/marks.ts";

export const FAULTS: readonly Fault[] = [
  {
    name: "rewards are paid during a leak",
    file: REWARDS,
    from: "if (this.isLeaking) return 0n;",
    to: "",
    caughtBy: { vectors: "minimal/fulu/rewards/leak" },
  },
  {
    name: "a missed head vote is penalised",
    file: REWARDS,
    from: "flag === TIMELY_HEAD_FLAG_INDEX ? 0n : ",
    to: "",
    caughtBy: { vectors: "minimal/fulu/rewards/basic" },
  },
  {
    name: "the quick inactivity penalty rounds up",
    file: REWARDS,
    from: "Math.floor(exposure /",
    to: "Math.ceil(exposure /",
    caughtBy: { vectors: "minimal/fulu/epoch_processing/rewards_and_penalties" },
  },
  {
    name: "a balance that meets zero takes the quick path",
    file: REWARDS,
    from: "balance >= loss &&",
    to: "balance + entries[entry] >= loss &&",
    caughtBy: { test: "state-transition/test/exact-epochs.test.ts" },
  },
  {
    name: "the proposer boost is lost",
    file: "fork-choice/src/scores.ts",
    from: "(node, variant) + boost;",
    to: "(node, variant);",
    caughtBy: { vectors: "minimal/fulu/fork_choice/ex_ante" },
  },
  {
    name: "an invalid block keeps its weight",
    file: "fork-choice/src/scores.ts",
    from: 'if (blockValidity(node) === "invalid") continue;',
    to: "",
    caughtBy: { test: "fork-choice/test/" },
  },
  {
    name: "a vote counts within its own slot",
    file: "fork-choice/src/attestations.ts",
    from: "currentSlot > slot ?",
    to: "currentSlot >= slot ?",
    caughtBy: { test: "fork-choice/test/" },
  },
  {
    name: "a second vote of an epoch replaces the first",
    file: "fork-choice/src/attestations.ts",
    from: "bySlot ? vote.slot : spec.startSlot(vote.target.epoch)",
    to: "vote.slot + 1",
    caughtBy: { test: "fork-choice/test/" },
  },
  {
    name: "gossip takes two blocks that a proposer sends at once",
    file: "chain/src/import/block-job.ts",
    from: '&& rulesOf !== "api") return',
    to: "&& false) return",
    caughtBy: { test: "chain/test/import.test.ts" },
  },
  {
    name: "gossip takes a block from the wrong proposer",
    file: BLOCK_RULES,
    from: '  "block_wrong_proposer",\n',
    to: "",
    caughtBy: { vectors: "minimal/fulu/networking/gossip_beacon_block" },
  },
  {
    name: "gossip allows no clock disparity",
    file: BLOCK_RULES,
    from: ">= -spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY",
    to: ">= 0",
    caughtBy: { vectors: "minimal/fulu/networking/gossip_beacon_block" },
  },
  {
    name: "gossip takes a column on any subnet",
    file: SIDECAR_RULES,
    from: "subnet === expected,",
    to: "true,",
    caughtBy: { vectors: "minimal/gloas/networking/gossip_data_column_sidecar" },
  },
  {
    name: "sync skips a column's KZG proofs",
    file: SIDECAR_RULES,
    from: '"sidecar_inclusion_proof", "sidecar_signature", "sidecar_kzg_proof"]',
    to: '"sidecar_inclusion_proof", "sidecar_signature"]',
    caughtBy: { test: "chain/test/availability.test.ts" },
  },
  {
    name: "sync skips a column's inclusion proof",
    file: SIDECAR_RULES,
    from: '[...OF_BLOCK, "sidecar_inclusion_proof", ',
    to: "[...OF_BLOCK, ",
    caughtBy: { test: "chain/test/availability.test.ts" },
  },
  {
    name: "sync skips a Gloas column's KZG proofs",
    file: SIDECAR_RULES,
    from: 'withoutHeader: [...OF_BLOCK, "sidecar_kzg_proof"]',
    to: "withoutHeader: OF_BLOCK",
    caughtBy: { test: "chain/test/availability.test.ts" },
  },
  {
    name: "a caller's blobs are trusted as our engine's",
    file: "chain/src/availability/sidecar-intake.ts",
    from: 'isOwn ? "local" : "api"',
    to: '"local"',
    caughtBy: { test: "chain/test/availability.test.ts" },
  },
  {
    name: "an append is not synced",
    file: "storage/src/disk/disk.ts",
    from: "await this.disk.sync(path);",
    to: "",
    caughtBy: { test: "storage/test/" },
  },
  {
    name: "a file is renamed before it is synced",
    file: "storage/src/disk/disk.ts",
    from: "await disk.sync(partial);",
    to: "",
    caughtBy: { test: "storage/test/" },
  },
  {
    name: "a new file's name is not synced",
    file: "storage/src/disk/disk.ts",
    from: "if (this.lastNamed !== path || offset === 0) await this.disk.syncName(path);",
    to: "",
    caughtBy: { test: "storage/test/" },
  },
  {
    name: "LevelDB's commits are not synced",
    file: "storage/src/level/level-store.ts",
    from: "{ sync: true }",
    to: "{ sync: false }",
    caughtBy: { test: "storage/test/" },
  },
  {
    name: "a record's checksum leaves out its key",
    file: "storage/src/checksum.ts",
    from: "crc32c(value, crc32c(key))",
    to: "crc32c(value)",
    caughtBy: { test: "storage/test/" },
  },
  {
    name: "a second block is signed for a slot",
    file: MARKS,
    from: "message.proposalSlot > marks",
    to: "message.proposalSlot >= marks",
    caughtBy: { test: "validator/test/protection.test.ts" },
  },
  {
    name: "a second vote is signed for a target",
    file: MARKS,
    from: "targetEpoch > marks.targetEpoch",
    to: "targetEpoch >= marks.targetEpoch",
    caughtBy: { test: "validator/test/protection.test.ts" },
  },
  {
    name: "a surrounding vote is signed",
    file: MARKS,
    from: "sourceEpoch >= marks.sourceEpoch && ",
    to: "",
    caughtBy: { test: "validator/test/protection.test.ts" },
  },
  {
    name: "a signature leaves before its mark is synced",
    file: "validator/src/protection/history-file.ts",
    from: 'record, "synced")',
    to: 'record, "unsynced")',
    caughtBy: { test: "validator/test/duties.test.ts" },
  },
  {
    name: "a signature leaves though its mark was not written",
    file: "validator/src/protection/slashing-protection.ts",
    from: "refusal ?? failure ?? undefined",
    to: "refusal",
    caughtBy: { test: "validator/test/protection.test.ts" },
  },
];
