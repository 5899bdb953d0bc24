import type { Type } from "@chainsafe/ssz";
import type { ConfigLayer } from "./config/config-file.ts";
import { forkKeys, resolveConfig } from "./config/resolve-config.ts";
import type { Config, ConfigText } from "./config/schema.ts";
import { FAR_FUTURE_EPOCH, GENESIS_EPOCH } from "./constants.ts";
import { type ForkTraits, traitsOf } from "./fork-traits.ts";
import { FORK_NAMES, type ForkName } from "./forks.ts";
import { PRESETS, type Preset } from "./preset.ts";
import { type SszTypes, sszTypes, type TypeName, type Value } from "./ssz/types.ts";

export interface ScheduledFork {
  readonly name: ForkName;
  /** `FAR_FUTURE_EPOCH` if the fork has no date. */
  readonly epoch: number;
  readonly version: Uint8Array;
}

export interface BlobParameters {
  readonly epoch: number;
  readonly maxBlobsPerBlock: number;
}

/** One network's preset, configuration and types. Any number of these can live in one process. */
export class Spec {
  readonly preset: Preset;
  readonly config: Config;
  /** The configuration as it is served and written: every value exact, and keys that we do not read kept. */
  readonly configText: Readonly<Record<string, ConfigText>>;
  readonly types: SszTypes;
  readonly forks: Readonly<Record<ForkName, ScheduledFork>>;
  /** The forks that have a date, oldest first. Several may share an epoch. */
  readonly schedule: readonly ScheduledFork[];

  constructor(...layers: [ConfigLayer, ...ConfigLayer[]]) {
    const { config, text } = resolveConfig(layers);
    this.config = config;
    this.configText = text;
    this.preset = PRESETS[config.PRESET_BASE];
    this.types = sszTypes(this.preset);
    const forks = FORK_NAMES.map((name): ScheduledFork => {
      const keys = forkKeys(name);
      return {
        name,
        epoch: keys.epoch === undefined ? GENESIS_EPOCH : config[keys.epoch],
        version: config[keys.version],
      };
    });
    this.forks = Object.fromEntries(forks.map((fork) => [fork.name, fork])) as Record<ForkName, ScheduledFork>;
    this.schedule = forks.filter((fork) => fork.epoch !== FAR_FUTURE_EPOCH);
  }

  epochAt(slot: number): number {
    return Math.floor(slot / this.preset.SLOTS_PER_EPOCH);
  }

  startSlot(epoch: number): number {
    return epoch * this.preset.SLOTS_PER_EPOCH;
  }

  syncPeriodAt(epoch: number): number {
    return Math.floor(epoch / this.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD);
  }

  forkAtEpoch(epoch: number): ForkName {
    return this.schedule.findLast((fork) => fork.epoch <= epoch)?.name ?? "phase0";
  }

  forkAtSlot(slot: number | bigint): ForkName {
    return this.forkAtEpoch(this.epochAt(Number(slot)));
  }

  traitsAt(slot: number | bigint): ForkTraits {
    return traitsOf(this.forkAtSlot(slot));
  }

  forkVersionAt(epoch: number): Uint8Array {
    return this.forks[this.forkAtEpoch(epoch)].version;
  }

  /** The type `name` of a fork that is known only at run time. Throws if the fork has none. */
  typeOf<Name extends TypeName, Fork extends ForkName>(fork: Fork, name: Name): Type<Value<Name, Fork>> {
    const types: Partial<Record<TypeName, Type<unknown>>> = this.types[fork];
    const type = types[name];
    if (type === undefined) throw new RangeError(`${fork} has no ${name}`);
    return type as Type<Value<Name, Fork>>;
  }

  /** The blob schedule's entry for `epoch`, as Fulu defines it. */
  blobParameters(epoch: number): BlobParameters {
    const entry = this.config.BLOB_SCHEDULE.findLast((each) => each.epoch <= epoch);
    if (entry !== undefined) return { epoch: entry.epoch, maxBlobsPerBlock: entry.value };
    return { epoch: this.config.ELECTRA_FORK_EPOCH, maxBlobsPerBlock: this.config.MAX_BLOBS_PER_BLOCK_ELECTRA };
  }

  maxBlobsPerBlock(epoch: number, fork: ForkName = this.forkAtEpoch(epoch)): number {
    return traitsOf(fork).maxBlobsPerBlock(this, epoch);
  }

  scheduledGasLimit(epoch: number): bigint | undefined {
    return this.config.GAS_LIMIT_SCHEDULE.findLast((entry) => entry.epoch <= epoch)?.value;
  }

  /** The Unix time of a slot in whole seconds, which is its payload's timestamp. */
  timestampAt(genesisTime: bigint, slot: number): bigint {
    return genesisTime + (BigInt(slot) * BigInt(this.config.SLOT_DURATION_MS)) / 1000n;
  }
}
