import { existsSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { describeError } from "@cresset/spec";
import {
  Choices,
  KeyInventory,
  Layout,
  parsePayee,
  proposerSettings,
  readSettingsFile,
  realDisk,
} from "@cresset/validator";
import { type Check, type DoctorOptions, error, type Finding, skipped, warning } from "./check.ts";

const FILES_NAMED = 3;
const [OTHERS_READ, OTHERS_ENTER] = [0o004, 0o001];

async function inventoryOf({
  datadir,
  keys = {},
}: DoctorOptions): Promise<{ inventory: KeyInventory; choices: Choices }> {
  const layout = new Layout(datadir);
  const choices = await Choices.open(realDisk, layout.choices);
  return { inventory: new KeyInventory(layout, keys, choices), choices };
}

function modeOf(path: string): number {
  return existsSync(path) ? statSync(path).mode : 0;
}

function isOpenToAll(folder: string): boolean {
  return (modeOf(folder) & OTHERS_ENTER) !== 0 && (dirname(folder) === folder || isOpenToAll(dirname(folder)));
}

/** A group may share a secret on purpose, as two services share the JWT. */
function isExposed(file: string): boolean {
  return (modeOf(file) & OTHERS_READ) !== 0 && isOpenToAll(dirname(resolve(file)));
}

export const checkKeys: Check = async ({ options }) => {
  const { datadir, engine = [], peers } = options;
  const layout = new Layout(datadir);
  const findings: Finding[] = [];
  const unreadable = (cause: unknown): undefined =>
    void findings.push(
      error(
        "keys_unreadable",
        describeError(cause),
        "Correct the file or the flag that names it, and run as the validator client's user",
      ),
    );
  const { inventory } = (await inventoryOf(options).catch(unreadable)) ?? {};
  for (const problem of inventory?.problems.slice(0, FILES_NAMED) ?? []) unreadable(problem);

  const secrets = new Set([
    peers.suppliedKeyFile ?? join(datadir, "node.key"),
    layout.token,
    ...engine.map(({ jwtPath }) => jwtPath),
    ...(inventory?.keystores.flatMap(({ passwordFile }) => passwordFile ?? []) ?? []),
  ]);
  const exposed = process.platform === "win32" ? [] : [...secrets].filter(isExposed);
  if (exposed.length > 0) {
    const more = exposed.length > FILES_NAMED ? ` and ${exposed.length - FILES_NAMED} more` : "";
    findings.push(
      warning(
        "secret_exposed",
        `Every user of this machine can read ${exposed.slice(0, FILES_NAMED).join(", ")}${more}`,
        "Run chmod o-rwx on each",
      ),
    );
  }
  return { findings, note: `${inventory?.keystores.length ?? 0} keystores; no secret is open to other users` };
};

export const checkFeeRecipient: Check = async ({ options }) => {
  const { feeRecipientText, proposerSettingsFile } = options;
  try {
    if (feeRecipientText !== undefined) parsePayee(feeRecipientText);
  } catch (cause) {
    return {
      findings: [
        error(
          "fee_recipient_wrong",
          `--suggested-fee-recipient: ${describeError(cause)}`,
          "Copy the address from your wallet again",
        ),
      ],
      note: "",
    };
  }
  const file = proposerSettingsFile === undefined ? undefined : readSettingsFile(proposerSettingsFile);
  if (feeRecipientText !== undefined) return { findings: [], note: feeRecipientText };
  const found = await inventoryOf(options).catch(() => undefined);
  const keys = found && [
    ...found.inventory.keystores.flatMap(({ name }) => name ?? []),
    ...found.inventory.remoteKeys.keys(),
  ];
  if (found === undefined || !keys?.length) return skipped("none is given, and there are no keys here");
  const settings = proposerSettings(found.choices, found, file, {});
  const lacking = keys.filter(
    (key) => !found.inventory.exclusionOf(key) && settings.of(key).feeRecipient === undefined,
  );
  const problem = `${lacking.length} of ${keys.length} keys have no fee recipient, so the fees of their blocks would be lost`;
  return {
    findings:
      lacking.length > 0
        ? [
            warning(
              "fee_recipient_missing",
              problem,
              "Give --suggested-fee-recipient to the node and to the validator client",
            ),
          ]
        : [],
    note: "each key has its own",
  };
};
