import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { decompress } from "@chainsafe/snappy-wasm";
import type { Type } from "@chainsafe/ssz";
import {
  builtInConfig,
  type ConfigLayer,
  FORK_NAMES,
  type ForkName,
  isForkFrom,
  readConfigFile,
  Spec,
  type TypeName,
  UINT64_MAX,
  type Value,
} from "@cresset/spec";
import { type BeaconState, decodeStateOfFork } from "@cresset/state";
import { parse } from "yaml";

/** The six folder names that lead to a case. */
export interface CasePath {
  readonly folder: string;
  readonly preset: string;
  readonly fork: string;
  readonly runner: string;
  readonly handler: string;
  readonly suite: string;
  readonly name: string;
}

/** Thrown by a runner for a case that it cannot run yet. The reason is reported, and the case counts as skipped. */
export class Skipped extends Error {}

export type Handler = (vector: VectorCase) => void | Promise<void>;
/** Finds the code for a handler's name, or nothing if the name is unknown. */
export type Runner = (handler: string) => Handler | undefined;

export function runnerOf(handlers: Readonly<Record<string, Handler>>): Runner {
  return (name) => (Object.hasOwn(handlers, name) ? handlers[name] : undefined);
}

/** Every fork up to `fork` from genesis, and no later one. */
export function forksUpTo(fork: ForkName): Record<string, string> {
  const epochOf = (name: ForkName): string => (isForkFrom(fork, name) ? "0" : UINT64_MAX.toString());
  return Object.fromEntries(FORK_NAMES.slice(1).map((name) => [`${name.toUpperCase()}_FORK_EPOCH`, epochOf(name)]));
}

export class VectorCase {
  private defaultSpec: Spec | undefined;

  constructor(
    readonly path: CasePath,
    readonly fork: ForkName,
  ) {}

  get spec(): Spec {
    this.defaultSpec ??= this.specWith({});
    return this.defaultSpec;
  }

  /** The case's own configuration if it has one, with `values` on top. */
  specWith(values: ConfigLayer["values"]): Spec {
    const base = builtInConfig(this.path.preset === "mainnet" ? "mainnet" : "minimal");
    const own = this.has("config.yaml") ? readConfigFile(join(this.path.folder, "config.yaml")).values : {};
    // The generators build a state of the case's fork whatever the configuration says of the forks before it.
    const dated = Object.entries(own).filter(
      ([key, text]) => !key.endsWith("_FORK_EPOCH") || text !== UINT64_MAX.toString(),
    );
    const layers = [forksUpTo(this.fork), Object.fromEntries(dated), values];
    return new Spec(base, ...layers.map((layer) => ({ source: this.path.folder, values: layer })));
  }

  /** `bls_setting` 2 says that the case's signatures are not real. */
  get checksSignatures(): boolean {
    return this.meta.bls_setting !== "2";
  }

  get meta(): Record<string, string | undefined> {
    return this.has("meta.yaml") ? this.yaml("meta") : {};
  }

  has(file: string): boolean {
    return existsSync(join(this.path.folder, file));
  }

  /** Numbers and hex stay text, so that no uint64 is rounded. Booleans and null are themselves. */
  yaml<Shape>(name: string): Shape {
    const text = readFileSync(join(this.path.folder, `${name}.yaml`), "utf8");
    return parse(text, { schema: "failsafe", customTags: ["bool", "null"] });
  }

  bytes(name: string): Uint8Array {
    return decompress(readFileSync(join(this.path.folder, `${name}.ssz_snappy`)));
  }

  decode<Decoded>(name: string, type: Type<Decoded>): Decoded {
    return type.deserialize(this.bytes(name));
  }

  message<Name extends TypeName>(name: string, typeName: Name, fork: ForkName = this.fork): Value<Name> {
    return this.decode(name, this.spec.typeOf(fork, typeName));
  }

  state(name: string, fork: ForkName = this.fork, spec: Spec = this.spec): BeaconState {
    return decodeStateOfFork(spec, fork, this.bytes(name));
  }
}
