import { describeError, errorCode } from "@cresset/spec";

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

/** Something stored is not what was written. `outlook` says what becomes of it, or what to do. */
export class DamagedDataError extends Error {
  constructor(
    readonly folder: string,
    readonly subject: string,
    readonly problem: string,
    outlook: string,
  ) {
    super(`${folder}: ${subject} is damaged (${problem}). ${outlook}`);
  }

  /** Without the outlook. */
  get fault(): string {
    return `${this.folder}: ${this.subject} is damaged (${this.problem})`;
  }
}

/** LevelDB cannot be trusted. Opening the store again rebuilds it. */
export class DamagedIndexError extends DamagedDataError {
  constructor(folder: string, subject: string, problem: string) {
    super(folder, subject, problem, "The next start rebuilds the index from the files, as does cresset db repair");
  }
}

export class DiskFullError extends Error {
  constructor(readonly folder: string) {
    super(`${folder}: the disk is full. Make room on it`);
  }
}

/** LevelDB gives only the system's words. */
export function isLackOfRoom(error: unknown): boolean {
  const isCoded = error instanceof DiskFullError || ["ENOSPC", "EDQUOT"].includes(errorCode(error) ?? "");
  return isCoded || /no space left|quota exceeded/i.test(describeError(error));
}

/** Damage to one thing, as opposed to the index, without which the node cannot go on. */
export function isDamagedItem(error: unknown): error is DamagedDataError {
  return error instanceof DamagedDataError && !(error instanceof DamagedIndexError);
}

/** Nothing for what is damaged. The store has reported it, and it is mended in its own time. */
export function unlessDamaged<Result>(read: Promise<Result>): Promise<Result | undefined> {
  return read.catch((error) => (isDamagedItem(error) ? undefined : Promise.reject(error)));
}
