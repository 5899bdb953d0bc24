// What the operator has chosen through the Keymanager API. It goes before files and flags, and lasts across restarts.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { describeError, FileError, SerialQueue } from "@cresset/spec";
import type { Disk } from "../store/disk.ts";
import type { KeySettings } from "./key-settings.ts";
import { Mapping } from "./mapping.ts";

const FORMAT_VERSION = "1";

export interface Choice extends Pick<KeySettings, "feeRecipient" | "gasLimit" | "graffiti"> {
  /** The key is not loaded again, wherever it still lies. */
  readonly isDeleted?: boolean;
  /** The URL of a remote key's signer. */
  readonly signer?: string;
}

function choiceIn(entry: Mapping): Choice {
  return {
    feeRecipient: entry.read("fee_recipient", (text) => fromHex(text, 20)),
    gasLimit: entry.read("gas_limit", BigInt),
    graffiti: entry.read("graffiti", (text) => Buffer.from(fromHex(text)).toString()),
    isDeleted: entry.read("deleted", (text) => text === "true"),
    signer: entry.read("signer", String),
  };
}

function encode(choices: ReadonlyMap<Hex, Choice>): string {
  const entries = [...choices].map(([key, { feeRecipient, gasLimit, graffiti, isDeleted, signer }]) => [
    key,
    {
      fee_recipient: feeRecipient && toHex(feeRecipient),
      gas_limit: gasLimit?.toString(),
      graffiti: graffiti === undefined ? undefined : toHex(Buffer.from(graffiti)),
      deleted: isDeleted || undefined,
      signer,
    },
  ]);
  return JSON.stringify({ version: FORMAT_VERSION, keys: Object.fromEntries(entries) }, undefined, 1);
}

export class Choices {
  revision = 0;
  private readonly writes = new SerialQueue();

  private constructor(
    private readonly disk: Disk,
    private readonly path: string,
    private choices: ReadonlyMap<Hex, Choice>,
  ) {}

  /** Throws if the file is damaged, since deleted keys would come back without it. */
  static async open(disk: Disk, path: string): Promise<Choices> {
    const bytes = await disk.read(path);
    if (bytes === undefined) return new Choices(disk, path, new Map());
    let document: unknown;
    try {
      document = JSON.parse(new TextDecoder().decode(bytes));
    } catch {
      throw new FileError(path, "it is damaged. It lists deleted keys, which would sign again without it: restore it");
    }
    const file = new Mapping(path, "", document);
    const version = file.read("version", String);
    if (version !== FORMAT_VERSION) throw new FileError(path, `it has format ${version}, not ${FORMAT_VERSION}`);
    return new Choices(disk, path, file.child("keys").byKey(choiceIn));
  }

  get all(): ReadonlyMap<Hex, Choice> {
    return this.choices;
  }

  /** Takes effect once it is on disk, for all keys or none. */
  change(keys: readonly Hex[], change: (before: Choice, key: Hex) => Choice): Promise<void> {
    return this.writes.run(async () => {
      if (keys.length === 0) return;
      const changed = new Map(this.choices);
      for (const key of keys) {
        const choice = change(changed.get(key) ?? {}, key);
        if (Object.values(choice).every((value) => value === undefined)) changed.delete(key);
        else changed.set(key, choice);
      }
      await this.disk.replace(this.path, encode(changed)).catch((error) => {
        throw new FileError(this.path, `cannot write it: ${describeError(error)}`);
      });
      this.choices = changed;
      this.revision++;
    });
  }
}
