import { isIPv6 } from "node:net";
import { isRecord, parseOrigins } from "@cresset/api";
import { STATUS_PATH, type Status } from "@cresset/dashboard";
import { describeError } from "@cresset/spec";
import { type Check, type DoctorOptions, error, type Finding, type Outcome, skipped, warning } from "./check.ts";
import { checkClock } from "./clock-check.ts";
import { examineDatabase } from "./database-check.ts";
import { checkEngines, checkJwt } from "./engine-checks.ts";
import { checkFeeRecipient, checkKeys } from "./key-checks.ts";
import { type Machine, realMachine } from "./machine.ts";
import { checkDisk, checkFileLimit, checkLibraries, checkMemory } from "./machine-checks.ts";
import { checkPorts, wantedPorts } from "./port-check.ts";

const TIMEOUT_MS = 5000;

export interface CheckResult {
  readonly name: string;
  readonly status: "ok" | "skipped" | "warning" | "error";
  /** Absent where there are findings. */
  readonly note?: string;
  readonly findings: readonly Finding[];
}

export function configurationFinding(cause: unknown): Finding {
  return error(
    "config_invalid",
    describeError(cause),
    "Correct that flag or file. cresset beacon --help lists the flags",
  );
}

const checkConfiguration: Check = async ({ options }) => {
  wantedPorts(options);
  for (const server of [options.http, options.metrics])
    if (server?.allowOrigin !== undefined) parseOrigins(server.allowOrigin);
  const { warnings, name } = options.network;
  return {
    findings: warnings.map((text) =>
      warning("config_not_understood", text, "Upgrade Cresset, or correct the network's configuration"),
    ),
    note: `${name}, in ${options.datadir}`,
  };
};

const checkRunningNode: Check = async ({ options, isRunning, status }) => {
  if (!isRunning) return skipped("it is not running");
  if (options.http === undefined) return skipped("it is running, and can be asked only with --http");
  if (status === undefined) {
    const problem = `A process holds the data folder, but no node answers on port ${options.http.port}`;
    return {
      findings: [warning("node_silent", problem, "If it is starting, wait. Otherwise check --http-port, and its log")],
      note: "",
    };
  }
  // The other checks say more of these.
  const problems = status.problems.filter(({ code }) => code !== "clock" && code !== "disk_low");
  return {
    findings: problems.map(({ code, severity, sentence, advice }) => ({
      code: `node_${code}`,
      severity,
      problem: sentence,
      advice,
    })),
    note: status.health,
  };
};

async function askNode({ http }: DoctorOptions): Promise<Status | undefined> {
  if (http === undefined) return undefined;
  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[http.address] ?? http.address;
  const url = `http://${isIPv6(host) ? `[${host}]` : host}:${http.port}${STATUS_PATH}`;
  try {
    const status: Status = JSON.parse(
      await (await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS), redirect: "error" })).text(),
    );
    return Array.isArray(status.problems) && isRecord(status.time) ? status : undefined;
  } catch {
    return undefined;
  }
}

export function resultOf(name: string, { findings, note, isSkipped }: Outcome): CheckResult {
  if (findings.length === 0) return { name, status: isSkipped ? "skipped" : "ok", note, findings };
  const withoutStop = (text: string): string => text.replace(/\.$/, "");
  return {
    name,
    status: findings.some(({ severity }) => severity === "error") ? "error" : "warning",
    findings: findings.map((each) => ({
      ...each,
      problem: withoutStop(each.problem),
      advice: withoutStop(each.advice),
    })),
  };
}

/** Changes nothing that lasts. The checks run one after another, so that none disturbs the measure of the disk. */
export async function runDoctor(options: DoctorOptions, machine: Machine = realMachine): Promise<CheckResult[]> {
  const failed = (cause: unknown): Outcome => ({ findings: [configurationFinding(cause)], note: "" });
  const database: Awaited<ReturnType<typeof examineDatabase>> = await examineDatabase(options).catch(failed);
  const isRunning = database.isRunning ?? false;
  const patient = { options, machine, isRunning, status: isRunning ? await askNode(options) : undefined };
  const checks: Record<string, Check> = {
    configuration: checkConfiguration,
    jwt: checkJwt,
    engine: checkEngines,
    ports: checkPorts,
    clock: checkClock,
    disk: checkDisk,
    memory: checkMemory,
    file_limit: checkFileLimit,
    keys: checkKeys,
    fee_recipient: checkFeeRecipient,
    database: async () => database,
    libraries: checkLibraries,
    node: checkRunningNode,
  };
  const results: CheckResult[] = [];
  for (const [name, check] of Object.entries(checks)) results.push(resultOf(name, await check(patient).catch(failed)));
  return results;
}
