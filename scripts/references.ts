// Writes docs/flags.md and docs/metrics.md from the program itself. With --check it fails if either is stale.
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { commandTree } from "@cresset/cli";
import { packageFile } from "@cresset/crypto";
import { EngineGroup, JwtSecret } from "@cresset/execution";
import { startDevNetwork } from "@cresset/node";
import { ManualClock } from "@cresset/spec";
import { DEFAULT_SLASHER_LIMITS } from "@cresset/watch";
import type { Command } from "commander";
import { pino } from "pino";

const NOTICE = "`npm run references` writes this page from the program.";

function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(headings), `|${"---|".repeat(headings.length)}`, ...rows.map(line)].join("\n");
}

/** A group that an earlier command has in the same words is only named. */
function flagSections(command: Command, path: string, written: Map<string, string>): string[] {
  if (command.commands.length > 0)
    return command.commands.flatMap((child) => flagSections(child, `${path} ${child.name()}`, written));
  const options = command.options.filter(({ hidden, long }) => !hidden && long !== "--config");
  const [own, shared]: [string[][], Map<string, string[]>] = [[], new Map()];
  for (const group of new Set(options.map(({ helpGroupHeading }) => helpGroupHeading))) {
    const name = group?.replace(":", "") ?? "";
    const rows = options
      .filter(({ helpGroupHeading }) => helpGroupHeading === group)
      .map(({ flags, description }) => [`\`${flags.replace(/[<>]/g, "")}\``, description]);
    const first = written.get(JSON.stringify(rows));
    if (first !== undefined && name !== "Options") shared.set(first, [...(shared.get(first) ?? []), name]);
    else own.push(...(name === "Options" ? [] : [[`**${name}**`, ""]]), ...rows);
    if (first === undefined) written.set(JSON.stringify(rows), path);
  }
  const operands = command.registeredArguments.map((each) => ` ${each.name()}`).join("");
  return [
    `## ${path}${operands}`,
    `${(command.description() || command.summary()).replace(/\.$/, "")}.`,
    ...[...shared].map(([first, names]) => `It has these groups of \`${first}\`: ${names.join("; ")}.`),
    ...(own.length > 0 ? [table(["Flag", "Meaning"], own)] : []),
  ];
}

function flagsPage(): string {
  const intro = `${NOTICE} Each flag can also come from [a file or the environment](configuration.md).`;
  return `${["# Flags", intro, ...flagSections(commandTree(), "cresset", new Map())].join("\n\n")}\n`;
}

/** From a node with every part on, whose clock stands still. */
async function metricsPage(datadir: string): Promise<string> {
  const [clock, logger] = [new ManualClock(Date.now()), pino({ level: "silent" })];
  const node = await startDevNetwork({
    chain: { validators: 8 },
    datadir,
    http: { address: "127.0.0.1", port: 0 },
    peers: { listenAddresses: ["127.0.0.1"], port: 0, disableDiscovery: true },
    slasher: DEFAULT_SLASHER_LIMITS,
    validatorMonitor: { auto: true },
    clock,
    logger,
    stop: new AbortController().signal,
    onFailure: console.error,
  });
  const {
    registry,
    chain: { spec },
  } = node;
  // It is made for its metrics, and never called.
  const endpoints = [{ url: "http://127.0.0.1:1", secret: new JwtSecret(new Uint8Array(32)) }];
  new EngineGroup({
    spec,
    endpoints,
    ourVersion: { code: "", name: "", version: "", commit: new Uint8Array(4) },
    clock,
    logger,
    registry,
  }).close();
  const rows = registry
    .getMetricsAsArray()
    .map((metric) => {
      const labels: unknown = Reflect.get(metric, "labelNames");
      return [`\`${metric.name}\``, String(metric.type), Array.isArray(labels) ? labels.join(", ") : "", metric.help];
    })
    .sort(([left], [right]) => (left < right ? -1 : 1));
  await node.close();

  const sections = [
    ["Standard names", /^`(?!cresset_)/, "These follow ethereum/beacon-metrics, with its types."],
    [
      "The beacon node",
      /^`cresset_(?!monitor_|slasher_|validator_)/,
      "`cresset_engine_*` need an `--execution-endpoint`.",
    ],
    [
      "The validator monitor",
      /^`cresset_monitor_/,
      "With `--validator-monitor-auto` or `--validator-monitor-pubkeys`, as is `local_validator_count`.",
    ],
    ["The slasher", /^`cresset_slasher_/, "With `--slasher`."],
    ["The validator client", /^`cresset_validator_/, "On its own port, 5064."],
  ] as const;
  const parts = sections.flatMap(([title, pattern, note]) => [
    `## ${title}`,
    note,
    table(
      ["Name", "Type", "Labels", "Meaning"],
      rows.filter(([name]) => pattern.test(name)),
    ),
  ]);
  return `${["# Metrics", `${NOTICE} Both processes also serve prom-client's \`process_*\` and \`nodejs_*\`.`, ...parts].join("\n\n")}\n`;
}

const scratch = mkdtempSync(join(tmpdir(), "cresset-references-"));
const metrics = await metricsPage(scratch).finally(() => rmSync(scratch, { recursive: true, force: true }));
for (const [path, text] of [
  ["docs/flags.md", flagsPage()],
  ["docs/metrics.md", metrics],
]) {
  const file = packageFile(path);
  if (!process.argv.includes("--check")) {
    writeFileSync(file, text);
  } else if (!existsSync(file) || readFileSync(file, "utf8") !== text) {
    console.error(`${path} is stale: run npm run references`);
    process.exitCode = 1;
  }
}
