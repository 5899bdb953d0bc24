import { readUint64 } from "@cresset/crypto";
import { FileError, type Network } from "@cresset/spec";
import { findGenesis, type NodeAddress } from "@cresset/validator";
import type { Logger } from "pino";
import { MAX_STATE_BYTES, readSszFile } from "../ssz-files.ts";

export interface Genesis {
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: Uint8Array;
}

/** The time and the root are a state's first two fields. */
const ROOT_AT = { start: 8, end: 40 } as const;

/** As far as the network's own files tell. */
export function knownGenesis({ genesisTime, genesisValidatorsRoot, genesisStatePath }: Network): Partial<Genesis> {
  if (genesisTime !== undefined || genesisStatePath === undefined) return { genesisTime, genesisValidatorsRoot };
  const state = readSszFile(genesisStatePath, MAX_STATE_BYTES);
  if (state.length < ROOT_AT.end) throw new FileError(genesisStatePath, "this is too short for a beacon state");
  return {
    genesisTime: Number(readUint64(state)),
    genesisValidatorsRoot: genesisValidatorsRoot ?? new Uint8Array(state.subarray(ROOT_AT.start, ROOT_AT.end)),
  };
}

/** Waits for the nodes only if `known` lacks something. */
export async function completeGenesis(
  { spec }: Network,
  { genesisTime, genesisValidatorsRoot }: Partial<Genesis>,
  search: { readonly nodes: readonly NodeAddress[]; readonly quorum: number; readonly logger: Logger },
  stop: AbortSignal,
): Promise<Genesis> {
  if (genesisTime !== undefined && genesisValidatorsRoot !== undefined) return { genesisTime, genesisValidatorsRoot };
  const known = { genesisValidatorsRoot, genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
  const found = await findGenesis({ ...search, known }, stop);
  return { genesisTime: Number(found.genesisTime), genesisValidatorsRoot: found.genesisValidatorsRoot };
}
