// EIP-3076's interchange format, version 5.
import { isRecord } from "@cresset/api";
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { describeError, jsonProblem, ssz } from "@cresset/spec";
import type { History } from "./history-file.ts";
import { type Marks, NEVER, NO_MARKS, raise } from "./marks.ts";

export interface Interchange {
  readonly genesisValidatorsRoot: Uint8Array;
  readonly history: History;
}

const FORMAT_VERSION = "5";

function field<T>(holder: unknown, name: string, read: (value: unknown) => T): T {
  const value = isRecord(holder) ? holder[name] : undefined;
  if (value === undefined) throw new RangeError(`${name} is missing`);
  try {
    return read(value);
  } catch (error) {
    throw new RangeError(`${name}: ${describeError(error)}`);
  }
}

function eachOf(holder: unknown, name: string, read: (item: unknown) => void): void {
  field(holder, name, (items) => {
    // Go writes an empty list as null.
    if (items !== null && !Array.isArray(items)) throw new RangeError("expected a list");
    for (const [position, item] of (items ?? []).entries()) {
      try {
        read(item);
      } catch (error) {
        throw new RangeError(`item ${position}: ${describeError(error)}`);
      }
    }
  });
}

const uint64 = (holder: unknown, name: string): bigint => field(holder, name, (value) => ssz.Uint64.fromJson(value));

function bytes(holder: unknown, name: string, length: number): Uint8Array {
  return field(holder, name, (value) => fromHex(String(value).trim(), length));
}

/** Signing roots are not read: they could only allow more than the marks do. */
function marksOf(entry: unknown, earlier: Marks): Marks {
  let marks = earlier;
  eachOf(entry, "signed_blocks", (block) => {
    marks = raise(marks, { proposalSlot: uint64(block, "slot") });
  });
  eachOf(entry, "signed_attestations", (vote) => {
    marks = raise(marks, { sourceEpoch: uint64(vote, "source_epoch"), targetEpoch: uint64(vote, "target_epoch") });
  });
  return marks;
}

function parseDocument(text: string): unknown {
  try {
    return JSON.parse(text.trim());
  } catch (error) {
    throw new RangeError(jsonProblem(text.trim(), error));
  }
}

/** Throws a `RangeError` that names the place of the first fault. */
export function parseInterchange(text: string): Interchange {
  const document = parseDocument(text);
  const genesisValidatorsRoot = field(document, "metadata", (metadata) => {
    field(metadata, "interchange_format_version", (version) => {
      if (String(version) !== FORMAT_VERSION) throw new RangeError(`expected ${FORMAT_VERSION}`);
    });
    return bytes(metadata, "genesis_validators_root", 32);
  });
  const history = new Map<Hex, Marks>();
  eachOf(document, "data", (entry) => {
    const key = toHex(bytes(entry, "pubkey", 48));
    history.set(key, marksOf(entry, history.get(key) ?? NO_MARKS));
  });
  return { genesisValidatorsRoot, history };
}

export function formatInterchange({ genesisValidatorsRoot, history }: Interchange): string {
  const data = [...history].map(([pubkey, { proposalSlot, sourceEpoch, targetEpoch }]) => ({
    pubkey,
    signed_blocks: proposalSlot === NEVER ? [] : [{ slot: `${proposalSlot}` }],
    signed_attestations:
      targetEpoch === NEVER ? [] : [{ source_epoch: `${sourceEpoch}`, target_epoch: `${targetEpoch}` }],
  }));
  const metadata = {
    interchange_format_version: FORMAT_VERSION,
    genesis_validators_root: toHex(genesisValidatorsRoot),
  };
  return JSON.stringify({ metadata, data });
}
