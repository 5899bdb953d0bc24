// Lighthouse's validator_definitions.yml.
import { dirname, resolve } from "node:path";
import type { Hex } from "@cresset/crypto";
import { FileError, readYamlFile } from "@cresset/spec";
import {
  type KeySettings,
  parseAmount,
  parseGasLimit,
  parseGraffiti,
  parsePayee,
  parseTruth,
} from "../settings/key-settings.ts";
import { MAX_KEY_LIST_BYTES, Mapping, parsePublicKey } from "../settings/mapping.ts";
import { signerUrl } from "../signing/remote-signer.ts";

export const DEFINITIONS_FILE = "validator_definitions.yml";

export interface Definition {
  readonly isEnabled: boolean;
  readonly keystorePath?: string;
  readonly password?: string;
  readonly passwordPath?: string;
  readonly signer?: string;
  readonly settings: KeySettings;
}

const TLS_FIELDS = ["root_certificate_path", "client_identity_path"];

function definitionIn(entry: Mapping, folder: string): Definition {
  const isEnabled = entry.read("enabled", parseTruth);
  if (isEnabled === undefined) throw entry.error("enabled is missing");
  const path = (text: string): string => resolve(folder, text);
  const keystore = {
    keystorePath: entry.read("voting_keystore_path", path),
    password: entry.read("voting_keystore_password", String),
    passwordPath: entry.read("voting_keystore_password_path", path),
  };
  if (!isEnabled) return { isEnabled, ...keystore, settings: {} };
  const unsupported = TLS_FIELDS.find((name) => entry.read(name, String) !== undefined);
  if (unsupported !== undefined) {
    throw entry.error(`${unsupported} is not supported. A signer's certificate can go in NODE_EXTRA_CA_CERTS`);
  }
  const settings = {
    feeRecipient: entry.read("suggested_fee_recipient", parsePayee),
    gasLimit: entry.read("gas_limit", parseGasLimit),
    graffiti: entry.read("graffiti", parseGraffiti),
    builder: entry.read("builder_proposals", parseTruth),
    builderBoostFactor: entry.read("builder_boost_factor", parseAmount),
  };
  return { isEnabled, ...keystore, signer: entry.read("url", signerUrl), settings };
}

/** Any fault stops the start, since the entry at fault may be one that disables a key. */
export function readDefinitions(path: string): Map<Hex, Definition> {
  const entries = readYamlFile(path, MAX_KEY_LIST_BYTES);
  if (!Array.isArray(entries)) throw new FileError(path, "expected a list of validators, or [] for none");
  const definitions = new Map<Hex, Definition>();
  for (const [position, value] of entries.entries()) {
    const entry = new Mapping(path, `entry ${position + 1}: `, value);
    const key = entry.read("voting_public_key", parsePublicKey);
    if (key === undefined) throw entry.error("voting_public_key is missing");
    const definition = definitionIn(entry, dirname(path));
    // Of two entries for a key, one that disables it counts.
    if (definitions.get(key)?.isEnabled !== false) definitions.set(key, definition);
  }
  return definitions;
}
