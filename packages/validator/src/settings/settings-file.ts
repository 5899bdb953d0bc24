// The proposer settings file, in the layout that Prysm, Teku and Lodestar read.
import type { Hex } from "@cresset/crypto";
import { readYamlFile } from "@cresset/spec";
import { type KeySettings, parseAmount, parseGasLimit, parseGraffiti, parsePayee, parseTruth } from "./key-settings.ts";
import { MAX_KEY_LIST_BYTES, Mapping } from "./mapping.ts";

export interface SettingsFile {
  readonly byKey: ReadonlyMap<Hex, KeySettings>;
  readonly defaults: KeySettings;
}

function settingsIn(entry: Mapping): KeySettings {
  entry.allowOnly("fee_recipient", "gas_limit", "graffiti", "builder");
  const builder = entry.child("builder").allowOnly("enabled", "gas_limit", "boost_factor");
  return {
    feeRecipient: entry.read("fee_recipient", parsePayee),
    gasLimit: entry.read("gas_limit", parseGasLimit) ?? builder.read("gas_limit", parseGasLimit),
    graffiti: entry.read("graffiti", parseGraffiti),
    builder: builder.read("enabled", parseTruth),
    builderBoostFactor: builder.read("boost_factor", parseAmount),
  };
}

export function readSettingsFile(path: string): SettingsFile {
  const file = new Mapping(path, "", readYamlFile(path, MAX_KEY_LIST_BYTES)).allowOnly(
    "proposer_config",
    "default_config",
  );
  return { byKey: file.child("proposer_config").byKey(settingsIn), defaults: settingsIn(file.child("default_config")) };
}
