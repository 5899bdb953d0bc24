// Each fork's types are inferred from its definitions, so that no field is declared twice.
import type { Type } from "@chainsafe/ssz";
import { type AltairTypes, altairTypes } from "../altair/ssz.ts";
import { type BellatrixTypes, bellatrixTypes } from "../bellatrix/ssz.ts";
import { type CapellaTypes, capellaTypes } from "../capella/ssz.ts";
import { type DenebTypes, denebTypes } from "../deneb/ssz.ts";
import { type ElectraTypes, electraTypes } from "../electra/ssz.ts";
import type { ForkName } from "../forks.ts";
import { type FuluTypes, fuluTypes } from "../fulu/ssz.ts";
import { type GloasTypes, gloasTypes } from "../gloas/ssz.ts";
import { type Phase0Types, phase0Types } from "../phase0/ssz.ts";
import type { Preset } from "../preset.ts";

export interface SszTypes {
  readonly phase0: Phase0Types;
  readonly altair: AltairTypes;
  readonly bellatrix: BellatrixTypes;
  readonly capella: CapellaTypes;
  readonly deneb: DenebTypes;
  readonly electra: ElectraTypes;
  readonly fulu: FuluTypes;
  readonly gloas: GloasTypes;
}

export type TypeName = { [Fork in ForkName]: keyof SszTypes[Fork] }[ForkName];

type ValueIn<Types, Name> = Name extends keyof Types
  ? Types[Name] extends Type<infer Decoded>
    ? Decoded
    : never
  : never;

/** A decoded `Name` in any of the forks `Fork`: `Value<"Checkpoint">`, `Value<"BeaconBlock", ForkFrom<"deneb">>`. */
export type Value<Name extends TypeName, Fork extends ForkName = ForkName> = Fork extends ForkName
  ? ValueIn<SszTypes[Fork], Name>
  : never;

const typesByPreset = new WeakMap<Preset, SszTypes>();

export function sszTypes(preset: Preset): SszTypes {
  const known = typesByPreset.get(preset);
  if (known !== undefined) return known;
  const phase0 = phase0Types(preset);
  const altair = altairTypes(preset, phase0);
  const bellatrix = bellatrixTypes(preset, altair);
  const capella = capellaTypes(preset, bellatrix);
  const deneb = denebTypes(preset, capella);
  const electra = electraTypes(preset, deneb);
  const fulu = fuluTypes(preset, electra);
  const types = { phase0, altair, bellatrix, capella, deneb, electra, fulu, gloas: gloasTypes(preset, fulu) };
  typesByPreset.set(preset, types);
  return types;
}
