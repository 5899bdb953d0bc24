import { existsSync } from "node:fs";
import { readAnchorRecord } from "@cresset/chain";
import { describeError, GENESIS_SLOT } from "@cresset/spec";
import { ChainStore, DamagedDataError, DataFolderError } from "@cresset/storage";
import { loadAnchor } from "../start/anchor-source.ts";
import { genesisOf } from "../start/open-chain.ts";
import { StartError } from "../start/start-error.ts";
import { checkWithinPeriod, isStale } from "../start/weak-subjectivity.ts";
import { chainFolderIn } from "../storage/open-store.ts";
import { type DoctorOptions, error, type Finding, type Outcome, skipped, warning } from "./check.ts";

const CHECKPOINT_ADVICE = "Give --checkpoint-sync-url, with a Beacon API that you trust";

/** A checkpoint is not downloaded: on mainnet that is 300 MB. */
async function checkFirstState(options: DoctorOptions): Promise<Outcome> {
  const { network, checkpoint, genesisStateUrl } = options;
  const note = "none yet";
  if (checkpoint?.kind === "url" || genesisStateUrl !== undefined) return { findings: [], note };
  try {
    const { state } = await loadAnchor(network, options, { ...options, stop: new AbortController().signal });
    checkWithinPeriod(state, "anchor", options.clock, options);
    return { findings: [], note };
  } catch (cause) {
    const problem = cause instanceof StartError ? cause.message.split(". ")[0] : describeError(cause);
    return { findings: [error("database_no_start", problem, CHECKPOINT_ADVICE)], note };
  }
}

async function checkOpen(store: ChainStore, options: DoctorOptions): Promise<Outcome> {
  const anchor = await readAnchorRecord(store);
  if (anchor === undefined) return checkFirstState(options);
  const isAgeAccepted =
    options.checkpoint !== undefined ||
    options.ignoreWsCheck ||
    (options.allowInsecureGenesisSync && anchor.beganAt === GENESIS_SLOT);
  const isTooOld = !isAgeAccepted && (await isStale(options.network.spec, store, anchor.genesisTime, options.clock));
  return {
    findings: isTooOld
      ? [
          error(
            "database_stale",
            "The stored chain is older than the weak subjectivity period",
            `${CHECKPOINT_ADVICE}. The history is kept`,
          ),
        ]
      : [],
    note: "it opens; cresset db check reads all of it",
  };
}

function findingOf(cause: unknown): Finding {
  if (cause instanceof DamagedDataError)
    return warning(
      "database_damaged",
      cause.fault,
      "Run cresset db repair, or start the node, which mends what it can",
    );
  if (!(cause instanceof DataFolderError)) throw cause;
  const [problem, advice = "Run as the user that owns it, or choose another --datadir"] =
    cause.message.split(/\. (?=Use another|Upgrade)/);
  return error(`database_${cause.reason}`, problem, advice);
}

/** It holds the folder's lock for a moment, which is also how it learns that a node is running. */
export async function examineDatabase(options: DoctorOptions): Promise<Outcome & { isRunning?: boolean }> {
  const { network } = options;
  const folder = chainFolderIn(options.datadir);
  if (!existsSync(folder) || options.purgeDb) return checkFirstState(options);
  const identity = { ...network, ...genesisOf(network), genesisForkVersion: network.spec.config.GENESIS_FORK_VERSION };
  const damage: DamagedDataError[] = [];
  try {
    const store = await ChainStore.open(folder, identity, {
      onlyLooks: true,
      onFinding: (found) => damage.push(found.error),
    });
    const outcome = await checkOpen(store, options).finally(() => store.close());
    return { ...outcome, findings: [...outcome.findings, ...damage.slice(0, 1).map(findingOf)] };
  } catch (cause) {
    if (cause instanceof DataFolderError && cause.reason === "in_use")
      return { ...skipped("the running node holds it, and checks it itself"), isRunning: true };
    return { findings: [findingOf(cause)], note: "" };
  }
}
