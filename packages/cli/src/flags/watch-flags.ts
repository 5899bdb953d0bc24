import type { NodeOptions } from "@cresset/node";
import { DEFAULT_SLASHER_LIMITS, MAX_WATCHED } from "@cresset/watch";
import { inGroup, repeated, requireWith, single, toggle, UsageError, type ValuesOf } from "./flag.ts";
import { publicKeys } from "./hex-lists.ts";
import { httpUrl, integer } from "./parsers.ts";

const GIB = 2 ** 30;
const DEFAULT_PERIOD_SECONDS = 60;

export const REMOTE_FLAGS = inGroup("Monitoring", {
  monitoringEndpoint: single(
    "URL",
    httpUrl,
    "Send figures of the process and the machine to a service such as beaconcha.in",
  ),
  monitoringEndpointPeriod: single("SECONDS", integer(1, 86_400), `How often (default: ${DEFAULT_PERIOD_SECONDS})`),
});

export const WATCH_FLAGS = {
  ...inGroup("Monitoring", {
    validatorMonitorAuto: toggle(
      "Watch the duties of every validator that uses this node, and name the cause of each lapse",
    ),
    validatorMonitorPubkeys: repeated("KEY|FILE", publicKeys, "Watch these validators too", "validator-monitor-file"),
  }),
  ...REMOTE_FLAGS,
  ...inGroup("Slasher", {
    slasher: toggle("Look for double proposals and for double and surround votes, and publish the slashings"),
    slasherHistoryLength: single(
      "EPOCHS",
      integer(4, 65_536),
      `How far back its evidence goes (default: ${DEFAULT_SLASHER_LIMITS.epochs})`,
    ),
    slasherMaxDbSize: single(
      "GIB",
      integer(1, 10_000),
      `The most disk that it takes; the oldest epochs go first (default: ${DEFAULT_SLASHER_LIMITS.bytes / GIB})`,
    ),
  }),
} as const;

export function remoteMonitoringOf(values: ValuesOf<typeof REMOTE_FLAGS>): NodeOptions["remoteMonitoring"] {
  const { monitoringEndpoint: url, monitoringEndpointPeriod: seconds = DEFAULT_PERIOD_SECONDS } = values;
  requireWith(values, "monitoringEndpoint", ["monitoringEndpointPeriod"]);
  if (url?.username || url?.password) throw new UsageError("--monitoring-endpoint cannot hold a user name or password");
  return url && { url, periodMs: seconds * 1000 };
}

export function watchOptionsOf(
  values: ValuesOf<typeof WATCH_FLAGS>,
): Pick<NodeOptions, "validatorMonitor" | "slasher" | "remoteMonitoring"> {
  const {
    validatorMonitorAuto: auto,
    slasherHistoryLength: epochs = DEFAULT_SLASHER_LIMITS.epochs,
    slasherMaxDbSize,
  } = values;
  const pubkeys = values.validatorMonitorPubkeys?.flat();
  if (pubkeys !== undefined && pubkeys.length > MAX_WATCHED)
    throw new UsageError(`--validator-monitor-pubkeys names ${pubkeys.length} keys, and the limit is ${MAX_WATCHED}`);
  requireWith(values, "slasher", ["slasherHistoryLength", "slasherMaxDbSize"]);
  return {
    validatorMonitor: auto || pubkeys ? { auto, pubkeys } : undefined,
    slasher: values.slasher
      ? { epochs, bytes: slasherMaxDbSize ? slasherMaxDbSize * GIB : DEFAULT_SLASHER_LIMITS.bytes }
      : undefined,
    remoteMonitoring: remoteMonitoringOf(values),
  };
}
