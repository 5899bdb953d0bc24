import { EmbeddedEngine, type ExecutionEngine, HttpEngine, readJwtSecret } from "@cresset/execution";
import { type Cancel, type Clock, FAR_FUTURE_EPOCH, isLocalSpec, type Network, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { StartError } from "./start-error.ts";

export interface EngineOptions {
  readonly endpoint: string;
  readonly jwtPath: string;
}

interface Surroundings {
  readonly network: Network;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly registry: Registry;
}

interface Genesis {
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: Uint8Array;
}

/** The embedded engine calls every well-formed payload valid, so only a network made by `cresset dev` gets it. */
export function chooseEngine(
  options: EngineOptions | undefined,
  genesis: Genesis,
  { network, clock, logger, registry }: Surroundings,
): ExecutionEngine | undefined {
  const { spec, name } = network;
  if (options !== undefined) {
    return new HttpEngine({
      spec,
      url: options.endpoint,
      secret: readJwtSecret(options.jwtPath),
      clock,
      logger,
      registry,
    });
  }
  if (isLocalSpec(spec)) return new EmbeddedEngine(spec, genesis);
  if (spec.forks.bellatrix.epoch === FAR_FUTURE_EPOCH) return undefined;
  throw new StartError(`A node on ${name} needs an execution client: give --execution-endpoint and --execution-jwt`);
}

/** Tells the operator at once of a wrong address or secret, and notices an engine's return while no block needs it. */
export function watchEngine(engine: HttpEngine, slots: SlotClock): Cancel {
  let isProbing = false;
  const probe = async (): Promise<void> => {
    if (isProbing || engine.status === "online") return;
    isProbing = true;
    await engine.probe();
    isProbing = false;
  };
  void probe();
  return slots.everySlot(probe);
}
