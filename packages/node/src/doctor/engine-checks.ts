import {
  EngineError,
  type EngineFailure,
  EngineMetrics,
  firstUnsupportedFork,
  HttpEngine,
  type JwtSecret,
  readJwtSecret,
} from "@cresset/execution";
import { describeError, FAR_FUTURE_EPOCH, isLocalSpec, SlotClock } from "@cresset/spec";
import { Registry } from "prom-client";
import { knownGenesis } from "../validator/known-genesis.ts";
import { CLIENT_VERSION } from "../version.ts";
import { type Check, error, type Finding, type Outcome, type Patient, skipped, warning } from "./check.ts";

const CODES: Readonly<Record<EngineFailure, string>> = {
  unreachable: "engine_unreachable",
  timeout: "engine_unreachable",
  unauthorized: "engine_refuses_jwt",
  wrong_chain: "engine_other_chain",
  refused: "engine_not_an_engine",
  malformed: "engine_not_an_engine",
};
const CHECK_PORT = "Check that --execution-endpoint names the Engine API's port, usually 8551, and not the public one";

function secretAt(path: string): JwtSecret | Finding {
  try {
    return readJwtSecret(path);
  } catch (cause) {
    return error(
      "jwt_unusable",
      describeError(cause),
      "Give --execution-jwt the file that the execution client reads, such as geth's --authrpc.jwtsecret",
    );
  }
}

export const checkJwt: Check = async ({ options: { engine } }) => {
  if (engine === undefined) return skipped("no execution client is named");
  const paths = [...new Set(engine.map(({ jwtPath }) => jwtPath))];
  return { findings: paths.map(secretAt).filter((each) => "code" in each), note: "32 bytes" };
};

function findingOf(cause: unknown): Finding {
  if (!(cause instanceof EngineError))
    return error("config_invalid", describeError(cause), "Correct --execution-endpoint");
  // Such a message ends in its own advice, if it has any.
  const [, problem = cause.message, advice = CHECK_PORT] =
    /^(.*?)\. ((?:Check|Start|The JWT) .*)$/.exec(cause.message) ?? [];
  return error(CODES[cause.failure], problem, advice);
}

/** A network folder may lack its genesis. Its earliest time then stands in. */
function currentEpoch({ options: { network, clock } }: Patient): number {
  const { genesisTime = Number(network.spec.config.MIN_GENESIS_TIME) } = knownGenesis(network);
  return new SlotClock(network.spec, genesisTime, clock).currentEpoch;
}

async function examine(patient: Patient, url: string, secret: JwtSecret): Promise<Outcome> {
  const {
    network: { spec },
    clock,
    logger,
  } = patient.options;
  const engine = new HttpEngine({ spec, url, secret, clock, logger, metrics: new EngineMetrics(new Registry()) });
  const subject = `The execution client at ${engine.name}`;
  try {
    const { methods, versions = [] } = await engine.identify(CLIENT_VERSION, BigInt(spec.config.DEPOSIT_CHAIN_ID));
    if (methods === undefined)
      return {
        findings: [error("engine_not_an_engine", `${engine.name} does not serve the Engine API`, CHECK_PORT)],
        note: "",
      };
    const findings: Finding[] = [];
    const lack = firstUnsupportedFork(spec, methods, currentEpoch(patient));
    if (lack?.isCurrent) findings.push(error("engine_outdated", `${subject} ${lack.complaint}`, "Upgrade it"));
    else if (lack)
      findings.push(warning("engine_not_ready_for_fork", `${subject} ${lack.complaint}`, "Upgrade it before then"));
    await engine.probe();
    if (engine.health.trouble === "syncing") {
      findings.push(
        warning(
          "engine_syncing",
          `${subject} is syncing`,
          "Keep it and the node running. Validators have no duties until it has finished",
        ),
      );
    }
    return { findings, note: versions.map(({ name, version }) => `${name} ${version}`).join(", ") || engine.name };
  } finally {
    engine.close();
  }
}

export const checkEngines: Check = async (patient) => {
  const {
    engine,
    network: { spec, name },
  } = patient.options;
  if (engine === undefined) {
    if (isLocalSpec(spec)) return { findings: [], note: "embedded" };
    if (spec.forks.bellatrix.epoch === FAR_FUTURE_EPOCH) return skipped("this network needs none");
    return {
      findings: [
        error(
          "engine_missing",
          `A node on ${name} needs an execution client`,
          "Give --execution-endpoint and --execution-jwt",
        ),
      ],
      note: "",
    };
  }
  const outcomes = await Promise.all(
    engine.flatMap(({ endpoint, jwtPath }) => {
      const secret = secretAt(jwtPath);
      return "code" in secret
        ? []
        : examine(patient, endpoint, secret).catch((cause) => ({ findings: [findingOf(cause)], note: "" }));
    }),
  );
  if (outcomes.length === 0) return skipped("it cannot be asked without its secret");
  return { findings: outcomes.flatMap(({ findings }) => findings), note: outcomes.map(({ note }) => note).join("; ") };
};
