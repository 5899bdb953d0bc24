import { closeSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import { describeError, FileError } from "@cresset/spec";
import { createStream, type RotatingFileStream } from "rotating-file-stream";

/** A disk that hangs must not fill the memory. */
const MAX_UNWRITTEN_BYTES = 16 * 2 ** 20;
const RETRY_MS = 60_000;
/** It may name addresses and validators. */
const MODE = 0o640;

export interface LogFileOptions {
  readonly folder: string;
  readonly name: string;
  readonly maxBytes: number;
  /** Beside the current one. */
  readonly olderFiles: number;
}

/** A file that is renamed to `NAME.1` when it is full. While it cannot be written, lines are left out of it. */
export class LogFile {
  private stream: RotatingFileStream | undefined;
  private retryAt = 0;

  /** Throws `FileError` if it cannot be written from the start. */
  constructor(
    private readonly options: LogFileOptions,
    private readonly onFailure: (cause: string) => void,
  ) {
    const path = join(options.folder, options.name);
    try {
      mkdirSync(options.folder, { recursive: true });
      closeSync(openSync(path, "a", MODE));
    } catch (error) {
      throw new FileError(path, `the log cannot be written there: ${describeError(error)}. Check --logfile-dir`);
    }
  }

  write(line: string): void {
    if (this.stream === undefined && performance.now() >= this.retryAt) this.stream = this.open();
    if (this.stream !== undefined && this.stream.writableLength < MAX_UNWRITTEN_BYTES) this.stream.write(line);
  }

  private open(): RotatingFileStream {
    const { folder, name, maxBytes, olderFiles } = this.options;
    return createStream(name, { path: folder, size: `${maxBytes}B`, rotate: olderFiles, mode: MODE }).on(
      "error",
      (error) => {
        this.stream = undefined;
        this.retryAt = performance.now() + RETRY_MS;
        this.onFailure(error.message);
      },
    );
  }
}
