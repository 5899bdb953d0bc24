import type { Type } from "@chainsafe/ssz";
import type { ForkName } from "@cresset/spec";
import { forkName, type JsonCodec, record } from "./json.ts";
import { objectSchema, schemaAcrossForks, schemaOf } from "./schema.ts";
import { sszCodec } from "./ssz-codec.ts";

export interface Versioned<Data> {
  readonly version: ForkName;
  readonly data: Data;
}

/** A message beside the name of the fork whose form it has. */
export function versionedCodec<Data>(typeAt: (fork: ForkName) => Type<Data>): JsonCodec<Versioned<Data>> {
  return {
    schema: () => objectSchema({ version: schemaOf(forkName), data: schemaAcrossForks(typeAt) }),
    toJson: ({ version, data }) => ({ version, data: sszCodec(typeAt(version)).toJson(data) }),
    fromJson(given) {
      const fields = record.fromJson(given);
      const version = forkName.fromJson(fields.version);
      return { version, data: typeAt(version).fromJson(fields.data) };
    },
  };
}
