// The format version and the chain are in a plain file, so that both are checked before the database is touched.
import { toHex } from "@cresset/crypto";
import { crc32c } from "@node-rs/crc32";
import { type Disk, readWhole, replaceFile } from "./disk/disk.ts";
import { DamagedDataError, DataFolderError } from "./errors.ts";

export const FORMAT_VERSION = 2;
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

export interface Manifest {
  readonly format: number;
  readonly chain: ChainDescription;
}

export function damagedManifest(folder: string, problem: string): DamagedDataError {
  const advice = "No copy of it is left: start once with --purge-db and --checkpoint-sync-url";
  return new DamagedDataError(folder, MANIFEST_FILE, problem, advice);
}

export function checkFormat(folder: string, format: unknown): void {
  if (typeof format !== "number" || format <= FORMAT_VERSION) return;
  const versions = `this data folder has format ${format}, and this release reads up to ${FORMAT_VERSION}`;
  throw new DataFolderError("newer_format", folder, `${versions}. Upgrade Cresset, or use another --datadir`);
}

export async function readManifest(folder: string, disk: Disk): Promise<Manifest | undefined> {
  const bytes = await readWhole(disk, MANIFEST_FILE);
  if (bytes === undefined) return undefined;
  let manifest: { format?: unknown; chain?: ChainDescription; checksum?: unknown } | null;
  try {
    manifest = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    throw damagedManifest(folder, "it is not JSON");
  }
  checkFormat(folder, manifest?.format);
  if ((manifest?.format !== 1 && manifest?.format !== FORMAT_VERSION) || manifest.chain === undefined) {
    throw damagedManifest(folder, "it names no format or no chain");
  }
  if (manifest.checksum !== crc32c(JSON.stringify(manifest.chain))) throw damagedManifest(folder, "wrong checksum");
  return { format: manifest.format, chain: manifest.chain };
}

export async function writeManifest(disk: Disk, chain: ChainDescription): Promise<void> {
  const manifest = { format: FORMAT_VERSION, chain, checksum: crc32c(JSON.stringify(chain)) };
  await replaceFile(disk, MANIFEST_FILE, [Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`)]);
}
