import { type BlobPool, EmbeddedEngine, EngineGroup, type ExecutionEngine, readJwtSecret } from "@cresset/execution";
import { type Cancel, type Clock, FAR_FUTURE_EPOCH, isLocalSpec, type Network, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { CLIENT_VERSION } from "../version.ts";
import { StartError } from "./start-error.ts";

/** One entry for each execution client, and at least one. */
export type EngineOptions = readonly { readonly endpoint: string; readonly jwtPath: string }[];

interface Surroundings {
  readonly network: Network;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly registry: Registry;
  readonly blobPool?: BlobPool;
}

interface Genesis {
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: Uint8Array;
}

export function connectEngines(
  options: EngineOptions,
  { network, clock, logger, registry }: Surroundings,
): EngineGroup {
  const endpoints = options.map(({ endpoint, jwtPath }) => ({ url: endpoint, secret: readJwtSecret(jwtPath) }));
  return new EngineGroup({ spec: network.spec, endpoints, ourVersion: CLIENT_VERSION, clock, logger, registry });
}

/** The embedded engine calls every well-formed payload valid, so only a network made by `cresset dev` gets it. */
export function chooseEngine(
  options: EngineOptions | undefined,
  genesis: Genesis,
  surroundings: Surroundings,
): ExecutionEngine | undefined {
  const { spec, name } = surroundings.network;
  if (options !== undefined) return connectEngines(options, surroundings);
  if (isLocalSpec(spec)) return new EmbeddedEngine(spec, genesis, surroundings.blobPool);
  if (spec.forks.bellatrix.epoch === FAR_FUTURE_EPOCH) return undefined;
  throw new StartError(`A node on ${name} needs an execution client: give --execution-endpoint and --execution-jwt`);
}

/** Tells the operator at once of a wrong address, secret or chain, and notices changes while no block shows them. */
export function watchEngine(engines: EngineGroup, slots: SlotClock): Cancel {
  const probe = (): void => void engines.probe(Math.max(0, slots.currentEpoch));
  probe();
  return slots.everySlot(probe);
}
