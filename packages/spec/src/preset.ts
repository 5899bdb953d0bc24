import gnosis from "../../../configs/presets/gnosis.json" with { type: "json" };
import mainnet from "../../../configs/presets/mainnet.json" with { type: "json" };
import minimal from "../../../configs/presets/minimal.json" with { type: "json" };

/** Every preset value is below 2^53. */
export type Preset = Readonly<typeof mainnet>;

export const PRESET_NAMES = ["mainnet", "minimal", "gnosis"] as const;
export type PresetName = (typeof PRESET_NAMES)[number];

export const PRESETS: Readonly<Record<PresetName, Preset>> = {
  mainnet,
  minimal: { ...mainnet, ...minimal },
  gnosis: { ...mainnet, ...gnosis },
};

export function isPresetName(name: string): name is PresetName {
  return PRESET_NAMES.some((preset) => preset === name);
}
