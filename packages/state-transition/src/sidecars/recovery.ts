// What half of a block's columns give. They must be verified ones: recovery makes wrong data from wrong cells.
import { CELLS_PER_EXT_BLOB, type CellsAndProofs, concatBytes, type Kzg, type Urgency } from "@cresset/crypto";
import { columnsOfRows } from "./building.ts";
import type { ColumnSidecar } from "./sidecar.ts";

export const COLUMNS_TO_RECOVER: number = CELLS_PER_EXT_BLOB / 2;

function lowestHalf(columns: readonly ColumnSidecar[]): ColumnSidecar[] {
  const distinct = [...new Map(columns.map((each) => [each.index, each])).values()];
  if (distinct.length < COLUMNS_TO_RECOVER) {
    throw new RangeError(`${COLUMNS_TO_RECOVER} different columns are needed, and there are ${distinct.length}`);
  }
  return distinct.sort((left, right) => Number(left.index - right.index)).slice(0, COLUMNS_TO_RECOVER);
}

function recoverRow(kzg: Kzg, half: readonly ColumnSidecar[], row: number, urgency?: Urgency): Promise<CellsAndProofs> {
  const indices = half.map((each) => Number(each.index));
  const cells = half.map((each) => each.column[row]);
  return kzg.recoverCellsAndProofs(indices, cells, urgency);
}

/** `recover_matrix`: all columns in order, from at least half of them in any order. About half a second a blob. */
export async function recoverColumns(
  kzg: Kzg,
  columns: readonly ColumnSidecar[],
  urgency?: Urgency,
): Promise<ColumnSidecar[]> {
  const half = lowestHalf(columns);
  const rows = half[0].column.map((_, row) => recoverRow(kzg, half, row, urgency));
  return columnsOfRows(half[0], await Promise.all(rows));
}

/** The blobs at `rows`, by default all. The first half of the columns is the blobs themselves, and needs no KZG. */
export async function blobsFromColumns(
  kzg: Kzg,
  columns: readonly ColumnSidecar[],
  rows?: readonly number[],
  urgency: Urgency = "background",
): Promise<Uint8Array[]> {
  const half = lowestHalf(columns);
  const isFirstHalf = half.every((each) => each.index < COLUMNS_TO_RECOVER);
  const blobs = (rows ?? [...half[0].column.keys()]).map(async (row) => {
    if (half[0].column[row] === undefined) throw new RangeError(`the block has no blob ${row}`);
    if (isFirstHalf) return concatBytes(half.map((each) => each.column[row]));
    return concatBytes((await recoverRow(kzg, half, row, urgency)).cells.slice(0, COLUMNS_TO_RECOVER));
  });
  return Promise.all(blobs);
}
