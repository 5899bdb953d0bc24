import { fileURLToPath } from "node:url";
import { packageFile, toHex } from "@cresset/crypto";
import { FAR_FUTURE_EPOCH } from "../constants.ts";
import { describeError } from "../errors.ts";
import { FORK_NAMES, type ForkName } from "../forks.ts";
import { PRESETS } from "../preset.ts";
import { FileError } from "../text-file.ts";
import { UINT64_MAX } from "../uint64.ts";
import { type ConfigLayer, readConfigFile } from "./config-file.ts";
import { CONFIG_SCHEMA, type Config, type ConfigText, type Reader } from "./schema.ts";

export interface ResolvedConfig {
  readonly config: Config;
  /** Every key in its canonical spelling, those that we do not read included. */
  readonly text: Readonly<Record<string, ConfigText>>;
}

const builtInLayers = new Map<string, ConfigLayer>();

export function builtInConfig(name: string): ConfigLayer {
  const layer =
    builtInLayers.get(name) ?? readConfigFile(fileURLToPath(packageFile(`configs/networks/${name}/config.yaml`)));
  builtInLayers.set(name, layer);
  return layer;
}

export function forkKeys(fork: ForkName) {
  if (fork === "phase0") return { version: "GENESIS_FORK_VERSION", epoch: undefined } as const;
  const prefix = fork.toUpperCase() as Uppercase<typeof fork>;
  return { version: `${prefix}_FORK_VERSION`, epoch: `${prefix}_FORK_EPOCH` } as const;
}

/** A configuration that omits a fork or a schedule is older than it, so it must not inherit another network's dates. */
function defaultsFor(presetName: string): Record<string, ConfigText> {
  const defaults = { ...builtInConfig("mainnet").values, ...builtInConfig(presetName).values };
  for (const key of Object.keys(defaults).filter((each) => each.endsWith("_FORK_EPOCH"))) {
    defaults[key] = UINT64_MAX.toString();
  }
  return { ...defaults, CONFIG_NAME: "custom", BLOB_SCHEDULE: [], GAS_LIMIT_SCHEDULE: [] };
}

function read<T>(source: string, key: string, text: ConfigText, reader: Reader<T>): ReturnType<Reader<T>> {
  try {
    return reader(text);
  } catch (error) {
    const shown = typeof text === "string" ? ` is ${JSON.stringify(text.slice(0, 90))}` : "";
    throw new FileError(source, `${key}${shown}: ${describeError(error)}`);
  }
}

/** Older files give the slot's length in seconds, and many give it both ways. */
function withSlotDuration(layer: ConfigLayer): ConfigLayer {
  const { SECONDS_PER_SLOT: secondsText, ...values } = layer.values;
  if (secondsText === undefined) return layer;
  const seconds = read(layer.source, "SECONDS_PER_SLOT", secondsText, CONFIG_SCHEMA.SLOT_DURATION_MS).value;
  const text = values.SLOT_DURATION_MS ?? String(seconds * 1000);
  const milliseconds = read(layer.source, "SLOT_DURATION_MS", text, CONFIG_SCHEMA.SLOT_DURATION_MS).value;
  if (milliseconds !== seconds * 1000) {
    throw new FileError(layer.source, `SECONDS_PER_SLOT is ${seconds}, but SLOT_DURATION_MS is ${milliseconds}`);
  }
  return { source: layer.source, values: { ...values, SLOT_DURATION_MS: text } };
}

/** The last layer that gives one of these keys, if any does. */
type LayerOf = (...keys: string[]) => ConfigLayer | undefined;
/** Where two keys clash, the file that is laid over the other takes the blame. */
type Refuse = (keys: readonly string[], problem: string) => never;

function checkForks(config: Config, layerOf: LayerOf, refuse: Refuse): void {
  const keysByVersion = new Map<string, string>();
  let previous = { key: "", epoch: 0 };
  for (const fork of FORK_NAMES) {
    const keys = forkKeys(fork);
    const epoch = keys.epoch === undefined ? 0 : config[keys.epoch];
    const key = keys.epoch ?? keys.version;
    if (epoch < previous.epoch) {
      const earlier = previous.epoch === FAR_FUTURE_EPOCH ? "not scheduled" : previous.epoch;
      refuse([key, previous.key], `${key} is ${epoch}, but ${previous.key}, which must come first, is ${earlier}`);
    }
    previous = { key, epoch };
    if (epoch === FAR_FUTURE_EPOCH) continue;
    if (layerOf(keys.version) === undefined) refuse([key], `${keys.version} is missing`);
    const version = toHex(config[keys.version]);
    const twin = keysByVersion.get(version);
    if (twin !== undefined) refuse([keys.version, twin], `${keys.version} and ${twin} are both ${version}`);
    keysByVersion.set(version, keys.version);
  }
}

function checkAgainstPreset(config: Config, text: Record<string, ConfigText>, refuse: Refuse): void {
  const preset = PRESETS[config.PRESET_BASE];
  for (const [key, value] of Object.entries(preset)) {
    if (text[key] !== undefined && text[key] !== String(value)) {
      refuse([key], `${key} cannot be configured: the ${config.PRESET_BASE} preset fixes it at ${value}`);
    }
  }
  // Early devnets also list the limits of Deneb and Electra, at one epoch. Those entries never apply.
  const entries = config.BLOB_SCHEDULE.filter(({ epoch }) => epoch >= config.FULU_FORK_EPOCH && epoch < Infinity);
  for (const [index, { epoch, value }] of entries.entries()) {
    if (epoch === entries[index - 1]?.epoch) refuse(["BLOB_SCHEDULE"], `BLOB_SCHEDULE has epoch ${epoch} twice`);
    if (value > preset.MAX_BLOB_COMMITMENTS_PER_BLOCK) {
      refuse(["BLOB_SCHEDULE"], `BLOB_SCHEDULE allows ${value} blobs, above ${preset.MAX_BLOB_COMMITMENTS_PER_BLOCK}`);
    }
  }
}

/** Lays each layer over those before it, and all over the preset's defaults. A mistake is a `FileError`. */
export function resolveConfig(givenLayers: readonly [ConfigLayer, ...ConfigLayer[]]): ResolvedConfig {
  const layers = givenLayers.map(withSlotDuration);
  const layerOf: LayerOf = (...keys) => layers.findLast((layer) => keys.some((key) => key in layer.values));
  const sourceOf = (...keys: string[]): string => (layerOf(...keys) ?? layers[0]).source;
  const refuse: Refuse = (keys, problem) => {
    throw new FileError(sourceOf(...keys), problem);
  };

  const given: Record<string, ConfigText> = Object.assign({}, ...layers.map((layer) => layer.values));
  const preset = read(
    sourceOf("PRESET_BASE"),
    "PRESET_BASE",
    given.PRESET_BASE ?? "mainnet",
    CONFIG_SCHEMA.PRESET_BASE,
  );
  const text = { ...defaultsFor(preset.value), ...given };
  const values: Record<string, unknown> = {};
  for (const [key, reader] of Object.entries<Reader<unknown>>(CONFIG_SCHEMA)) {
    ({ value: values[key], text: text[key] } = read(sourceOf(key), key, text[key], reader));
  }
  const config = values as Config;
  checkForks(config, layerOf, refuse);
  checkAgainstPreset(config, text, refuse);
  if (config.SLOT_DURATION_MS % 1000 === 0) text.SECONDS_PER_SLOT = String(config.SLOT_DURATION_MS / 1000);
  return { config, text };
}
