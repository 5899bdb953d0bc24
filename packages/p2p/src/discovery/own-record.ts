import { existsSync } from "node:fs";
import { ENR, SignableENR } from "@chainsafe/enr";
import { bytesEqual } from "@cresset/crypto";
import { type Clock, describeError, readTextFile } from "@cresset/spec";
import type { Logger } from "pino";
import { replaceFile } from "../replace-file.ts";

export type Entries = Record<string, Uint8Array>;

/** Our signed record. Others keep the copy with the highest number, so that number must never fall. */
export class OwnRecord {
  private current: ENR | undefined;

  constructor(
    private readonly secretKey: Uint8Array,
    private readonly file: string | undefined,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {
    if (file === undefined || !existsSync(file)) return;
    try {
      this.current = ENR.decodeTxt(readTextFile(file).trim());
    } catch (error) {
      logger.warn({ file, cause: describeError(error) }, "Cannot read our last node record. Making a new one");
    }
  }

  /** Gives the record with these entries, which is a new one only if they have changed. */
  with(entries: Entries): string {
    const { current } = this;
    const next = SignableENR.createV4(this.secretKey, entries);
    const isKept = ([key, value]: [string, Uint8Array]): boolean => {
      const old = current?.kvs.get(key);
      return old instanceof Uint8Array && bytesEqual(old, value);
    };
    if (current?.kvs.size === next.kvs.size && [...next.kvs].every(isKept)) return current.encodeTxt();
    // The time covers a lost file, and the file covers a clock that steps back.
    next.seq = BigInt(Math.max(Number(current?.seq ?? 0) + 1, Math.floor(this.clock.now())));
    this.current = next.toENR();
    const text = this.current.encodeTxt();
    this.save(text);
    return text;
  }

  private save(text: string): void {
    const { file } = this;
    try {
      if (file !== undefined) replaceFile(file, `${text}\n`, 0o644);
    } catch (error) {
      this.logger.warn({ file, cause: describeError(error) }, "Cannot save our node record");
    }
  }
}
