// The format version and the chain are in a plain file, so that both are checked before the database is touched.
import { toHex } from "@cresset/crypto";
import { crc32c } from "@node-rs/crc32";
import { DamagedDataError, DataFolderError } from "./errors.ts";
import type { FileStore } from "./files.ts";

export const FORMAT_VERSION = 1;
export const MANIFEST_FILE = "manifest.json";

/** What tells one chain from another. The genesis values may be unknown until a state has been read. */
export interface ChainIdentity {
  /** For messages only. */
  readonly name: string;
  readonly genesisForkVersion: Uint8Array;
  readonly genesisValidatorsRoot?: Uint8Array;
  /** Local networks with the same validators differ in this alone. */
  readonly genesisTime?: number;
}

const IDENTIFYING_FIELDS = {
  genesisForkVersion: "genesis fork version",
  genesisValidatorsRoot: "genesis validators root",
  genesisTime: "genesis time",
} as const;

export type ChainDescription = Readonly<Record<string, string>>;

export function describeChain(identity: ChainIdentity): ChainDescription {
  const { name, genesisForkVersion, genesisValidatorsRoot, genesisTime } = identity;
  return {
    name,
    genesisForkVersion: toHex(genesisForkVersion),
    ...(genesisValidatorsRoot && { genesisValidatorsRoot: toHex(genesisValidatorsRoot) }),
    ...(genesisTime !== undefined && { genesisTime: String(genesisTime) }),
  };
}

export function checkSameChain(folder: string, stored: ChainDescription, wanted: ChainDescription): void {
  for (const [field, words] of Object.entries(IDENTIFYING_FIELDS)) {
    if (stored[field] === undefined || wanted[field] === undefined || stored[field] === wanted[field]) continue;
    const held = `this data folder holds the network "${stored.name}" with ${words} ${stored[field]}`;
    const problem = `${held}, not "${wanted.name}" with ${wanted[field]}. Use another --datadir`;
    throw new DataFolderError("other_chain", folder, problem);
  }
}

export async function readManifest(folder: string, files: FileStore): Promise<ChainDescription | undefined> {
  const bytes = await files.read(MANIFEST_FILE);
  if (bytes === undefined) return undefined;
  let manifest: { format?: unknown; chain?: ChainDescription; checksum?: unknown } | null;
  try {
    manifest = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    throw new DamagedDataError(folder, MANIFEST_FILE, "it is not JSON");
  }
  if (typeof manifest?.format === "number" && manifest.format > FORMAT_VERSION) {
    const versions = `this data folder has format ${manifest.format}, and this release reads up to ${FORMAT_VERSION}`;
    throw new DataFolderError("newer_format", folder, `${versions}. Upgrade Cresset, or use another --datadir`);
  }
  if (manifest?.format !== FORMAT_VERSION || manifest.chain === undefined) {
    throw new DamagedDataError(folder, MANIFEST_FILE, "it names no format or no chain");
  }
  if (manifest.checksum !== crc32c(JSON.stringify(manifest.chain))) {
    throw new DamagedDataError(folder, MANIFEST_FILE, "wrong checksum");
  }
  return manifest.chain;
}

export function writeManifest(files: FileStore, chain: ChainDescription): Promise<void> {
  const manifest = { format: FORMAT_VERSION, chain, checksum: crc32c(JSON.stringify(chain)) };
  return files.write(MANIFEST_FILE, Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`));
}
