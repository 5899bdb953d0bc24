import { EngineError } from "@cresset/execution";
import { StateUnavailable } from "../states/state-errors.ts";

/** What a validator asked for cannot be made: through a fault of the request, or because this node is not fit to. */
export class ProductionError extends Error {
  constructor(
    readonly reason: "bad_request" | "unavailable",
    message: string,
    cause?: unknown,
  ) {
    super(message, { cause });
  }
}

export function optimisticError(root: string): ProductionError {
  return new ProductionError("unavailable", `The execution client has not yet verified the chain of block ${root}`);
}

/** To a validator, a missing engine and a missing state mean the same: it should ask another node. */
export function rethrowAsUnavailable(error: unknown): never {
  const isExpected = error instanceof EngineError || error instanceof StateUnavailable;
  throw isExpected ? new ProductionError("unavailable", error.message, error) : error;
}
