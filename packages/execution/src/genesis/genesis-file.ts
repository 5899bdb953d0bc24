// The genesis of a real execution client on a local network, in geth's format.
import { toHex } from "@cresset/crypto";
import { FAR_FUTURE_EPOCH, type ForkName, narrow, type Spec, type Value } from "@cresset/spec";
import { executionGenesis } from "../embedded/genesis.ts";
import { toEngineJson } from "../http/json-values.ts";
import { type Accounts, stateRootOf } from "./accounts.ts";

const FORKS_BEFORE_THE_MERGE = [
  ...["homestead", "eip150", "eip155", "eip158", "byzantium", "constantinople", "petersburg", "istanbul"],
  ...["muirGlacier", "berlin", "london", "arrowGlacier", "grayGlacier", "mergeNetsplit"],
];
const PARTNER_FORKS: readonly (readonly [ForkName, string])[] = [
  ["capella", "shanghai"],
  ["deneb", "cancun"],
  ["electra", "prague"],
  ["fulu", "osaka"],
  ["gloas", "amsterdam"],
];
/** The format has `bpo1` to `bpo5`, all before Amsterdam. */
const MAX_BLOB_LIMIT_CHANGES = 5;
const CANCUN_BLOBS = { target: 3, max: 6, baseFeeUpdateFraction: 3_338_477 };
const PRAGUE_BLOBS = { target: 6, max: 9, baseFeeUpdateFraction: 5_007_716 };

/** In Prague's proportions, as mainnet's later limits are. */
function blobSettings(max: number): typeof PRAGUE_BLOBS {
  const target = Math.ceil((max * 2) / 3);
  const baseFeeUpdateFraction = Math.round((PRAGUE_BLOBS.baseFeeUpdateFraction * target) / PRAGUE_BLOBS.target);
  return { target, max, baseFeeUpdateFraction };
}

function configOf(spec: Spec, genesisTime: number): Record<string, unknown> {
  const timeOf = (epoch: number): number => narrow(spec.timestampAt(BigInt(genesisTime), spec.startSlot(epoch)));
  const changes = spec.config.BLOB_SCHEDULE;
  if (changes.length > MAX_BLOB_LIMIT_CHANGES || changes.some(({ epoch }) => epoch > spec.forks.gloas.epoch)) {
    throw new RangeError(
      `geth takes at most ${MAX_BLOB_LIMIT_CHANGES} changes of the blob limit, and none after Gloas`,
    );
  }
  const forks = PARTNER_FORKS.filter(([fork]) => spec.forks[fork].epoch !== FAR_FUTURE_EPOCH);
  return {
    chainId: Number(spec.config.DEPOSIT_CHAIN_ID),
    ...Object.fromEntries(FORKS_BEFORE_THE_MERGE.map((name) => [`${name}Block`, 0])),
    terminalTotalDifficulty: 0,
    ...Object.fromEntries(forks.map(([fork, name]) => [`${name}Time`, timeOf(spec.forks[fork].epoch)])),
    ...Object.fromEntries(changes.map(({ epoch }, position) => [`bpo${position + 1}Time`, timeOf(epoch)])),
    depositContractAddress: toHex(spec.config.DEPOSIT_CONTRACT_ADDRESS),
    blobSchedule: {
      cancun: CANCUN_BLOBS,
      prague: PRAGUE_BLOBS,
      ...Object.fromEntries(changes.map(({ value }, position) => [`bpo${position + 1}`, blobSettings(value)])),
    },
  };
}

export interface GenesisFile {
  readonly text: string;
  /** Of the first block, which the client derives from the text. */
  readonly header: Value<"ExecutionPayloadHeader">;
}

/** For a network that starts merged. */
export function genesisFile(spec: Spec, genesisTime: number, accounts: Accounts): GenesisFile {
  const { header } = executionGenesis(spec, genesisTime, stateRootOf(accounts));
  if (header === undefined) throw new RangeError("a network with a real execution client starts after the merge");
  const { timestamp, extraData, gasLimit, baseFeePerGas } = header;
  const block = { timestamp, extraData, gasLimit, baseFeePerGas, difficulty: 0n, alloc: Object.fromEntries(accounts) };
  const content = toEngineJson({ config: configOf(spec, genesisTime), ...block });
  return { header, text: `${JSON.stringify(content, undefined, 2)}\n` };
}
