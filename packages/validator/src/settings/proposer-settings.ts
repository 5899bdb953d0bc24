import type { Hex } from "@cresset/crypto";
import type { KeyLoader } from "../keys/key-loader.ts";
import type { Choices } from "./choices.ts";
import { type KeySettings, layered, type SettingsSource } from "./key-settings.ts";
import type { SettingsFile } from "./settings-file.ts";

/** From the Keymanager API, else the key's entry in the settings file or the definitions, else the file's defaults, else flags. */
export function proposerSettings(
  choices: Choices,
  loader: Pick<KeyLoader, "inventory">,
  file: SettingsFile | undefined,
  flags: KeySettings,
): SettingsSource {
  return {
    get revision(): number {
      return choices.revision;
    },
    of: (key: Hex) =>
      layered(
        choices.all.get(key),
        file?.byKey.get(key),
        loader.inventory.definitions.get(key)?.settings,
        file?.defaults,
        flags,
      ),
  };
}
