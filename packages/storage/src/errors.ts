/** The data folder cannot be used as it is, and was left alone. */
export class DataFolderError extends Error {
  constructor(
    readonly reason: "in_use" | "other_chain" | "newer_format" | "unusable",
    readonly folder: string,
    problem: string,
  ) {
    super(`${folder}: ${problem}`);
  }
}

/** Something stored is not what was written. */
export class DamagedDataError extends Error {
  constructor(
    readonly folder: string,
    readonly subject: string,
    problem: string,
  ) {
    super(
      `${folder}: ${subject} is damaged (${problem}). Check the disk, then move this folder away and start from a checkpoint`,
    );
  }
}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error ? String(error.code) : undefined;
}
