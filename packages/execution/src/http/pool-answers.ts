// The answers of `engine_getBlobs`. An engine that cannot serve its pool at present answers null.
import type { Spec } from "@cresset/spec";
import type { PooledBlob, PooledCell } from "../engine.ts";
import type { JsonValue } from "./json-values.ts";

const PROOF_BYTES = 48;

function listOf(json: JsonValue, length: number): JsonValue[] {
  const items = json.list();
  return items.length === length ? items : json.fail(`a list of ${length}`);
}

function entriesOf(json: JsonValue, count: number): (JsonValue | undefined)[] {
  return json.isAbsent ? Array.from({ length: count }) : listOf(json, count).map((entry) => entry.orNothing());
}

export function readPooledBlobs(
  { preset, types }: Spec,
  json: JsonValue,
  count: number,
  hasCellProofs: boolean,
): (PooledBlob | undefined)[] {
  return entriesOf(json, count).map((entry) => {
    if (entry === undefined) return undefined;
    const proofs = hasCellProofs ? listOf(entry.field("proofs"), preset.CELLS_PER_EXT_BLOB) : [entry.field("proof")];
    return {
      blob: entry.field("blob").bytes(types.deneb.Blob.lengthBytes),
      proofs: proofs.map((proof) => proof.bytes(PROOF_BYTES)),
    };
  });
}

export function readPooledCells(
  { types }: Spec,
  json: JsonValue,
  count: number,
  columnCount: number,
): (PooledCell | undefined)[][] {
  return entriesOf(json, count).map((entry) => {
    if (entry === undefined) return Array.from({ length: columnCount });
    const proofs = listOf(entry.field("proofs"), columnCount);
    return listOf(entry.field("blob_cells"), columnCount).map((cell, position) =>
      cell.isAbsent
        ? undefined
        : { cell: cell.bytes(types.fulu.Cell.lengthBytes), proof: proofs[position].bytes(PROOF_BYTES) },
    );
  });
}

/** As SSZ lays out a vector of bits. */
export function columnBits({ preset }: Spec, columns: readonly number[]): Uint8Array {
  const bits = new Uint8Array(preset.CELLS_PER_EXT_BLOB / 8);
  for (const column of columns) bits[column >> 3] |= 1 << (column & 7);
  return bits;
}
